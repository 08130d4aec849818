"""Several files or datasets are independent blocks."""

import h5py
import numpy as np
import pytest
from support import close, delta_of, matsubara, random_bath, save

import hybfit

OMEGA = matsubara(20, 100)
FIRST, SECOND = (delta_of(np.array([-1.0, 0.5]) + shift, [0.5, 0.4], OMEGA) for shift in (0, 0.25))


@pytest.mark.parametrize("source", ["a.dat b.dat", "two.h5 --dataset Delta_0 --dataset Delta_1"])
def test_each_is_a_block_in_its_order(cli, source):
    save("a.dat", OMEGA, FIRST)
    save("b.dat", OMEGA, SECOND, fmt="%.12f")
    with h5py.File("two.h5", "w") as file:
        file["omega"], file["Delta_0"], file["Delta_1"] = OMEGA, FIRST[:, 0, 0], SECOND[:, 0, 0]
    found = cli("fit", source, "--nbath 4 --format json").json
    close(found["energies"], [-1, -0.75, 0.5, 0.75], 1e-7)
    close(found["couplings"]["real"], [[0.5, 0], [0, 0.5], [0.4, 0], [0, 0.4]], 1e-7)
    assert cli("check", source, "--format json").json["command"].startswith(f"hybfit fit {source} ")


def test_a_matrix_beside_one_orbital():
    matrix = delta_of(*random_bath(0, 4, 2), OMEGA)
    data = hybfit.read([save("cu.dat", OMEGA, matrix), save("o.dat", OMEGA, FIRST)], layout="full")
    assert data.orbitals == ("cu:0", "cu:1", "o")
    close(data.delta[:, :2, :2], matrix)
    close(data.delta[:, 2:, 2:], FIRST)
    assert not data.delta[:, :2, 2].any()


def test_spins_come_from_the_names_or_are_those_of_the_whole():
    assert hybfit.read([save("delta_dn", OMEGA, FIRST), save("delta_up", OMEGA, SECOND)]).spins == (
        "down",
        "up",
    )
    files = [save(name, OMEGA, FIRST) for name in "abcd"]
    assert hybfit.read(files, spins="up-down").spins == ("up", "up", "down", "down")
    assert hybfit.read(files[:2], spins="both").orbitals == ("up:a", "up:b", "down:a", "down:b")


def test_weiss_fields_keep_their_levels():
    files = [
        save(name, OMEGA, 1 / (1j * OMEGA - level - FIRST[:, 0, 0]))
        for name, level in (("a", -0.3), ("b", 0.2))
    ]
    close(hybfit.fit(hybfit.read(files, kind="weiss"), nbath=4).bath.offset, np.diag([-0.3, 0.2]), 1e-7)


def test_spectra_stay_on_the_real_axis():
    real = np.linspace(-8, 8, 801)
    files = [save(f"at{level}", real, 0.25 / (real + 0.2j - level)) for level in (-1, 1)]
    close(hybfit.fit(hybfit.read(files, eta=0.2), nbath=2, axis="real").bath.energies, [-1, 1], 1e-6)


@pytest.mark.parametrize("other", [OMEGA[:50], matsubara(21, 100)])
def test_other_frequencies_are_refused(other):
    with pytest.raises(hybfit.InputError, match=r"a and b cannot be blocks.*frequencies differ"):
        hybfit.read([save("a.dat", OMEGA, FIRST), save("b.dat", other, 0.25 / (1j * other))])


def test_no_input_is_written_over(refusal):
    save("a.dat", OMEGA, FIRST)
    save("b.dat", OMEGA, SECOND)
    assert "it is an input file" in refusal("fit a.dat b.dat --nbath 4 -o b.dat")
