"""h0.in has the order and the sizes that the solver expects."""

import layouts
import numpy as np
from support import close, delta_of, matsubara, random_bath, save

import hybfit

BETA = 12.0
OMEGA = matsubara(BETA, 50)
UP = ([-1.0, 0.5], [0.5, 0.4])


def spin_file(names, *baths):
    return save(
        "d", OMEGA, np.hstack([delta_of(*bath, OMEGA)[:, 0] for bath in baths]), header=f"orbitals: {names}"
    )


def as_pomerol(advice):
    return layouts.pomerol("out", int(advice.split("n_orb=")[1].split()[0]), OMEGA)


def test_h0_has_up_first_and_equal_counts(cli):
    outcome = cli("fit", spin_file("down up", ([0.7], [0.4]), UP), "--nbath 3 --format h0 -o out")
    close(as_pomerol(outcome.err), [delta_of(*UP, OMEGA), delta_of([0.7], [0.4], OMEGA)])
    assert "n_orb=1 n_bath=2" in outcome.err


def test_h0_of_orbitals_without_spins_says_what_is_missing(cli):
    assert "--spins both" in cli("fit", spin_file("a", UP), "--npoles 2 -o h0.in -o b.json").err
    for command in ("fit d --npoles 2", "convert b.json"):
        close(as_pomerol(cli(command, "--spins both --format h0 -o out").err), [delta_of(*UP, OMEGA)] * 2)


def test_sites_that_mix_the_spins_keep_their_delta():
    bath = hybfit.Bath(*random_bath(0, 3, 2, True), orbitals=("down", "up"))
    (advice,) = hybfit.write(bath, "h0.in")
    row, column, real, imaginary = np.loadtxt("h0.in", unpack=True)
    one_body = np.zeros((6, 6), complex)
    one_body[row.astype(int), column.astype(int)] = real + 1j * imaginary
    close(layouts.downfolded(one_body, 2, OMEGA), bath(1j * OMEGA)[:, ::-1, ::-1])
    assert "n_orb=1 n_bath=2" in advice
