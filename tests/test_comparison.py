"""`compare` gives a bath from anywhere the errors that a fit would have."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import BETHE, close, columns, delta_of, diagonal, matsubara, random_bath, save, semicircle

import hybfit

OMEGA = matsubara(20, 100)
DELTA = semicircle(OMEGA, 0.2)
MINE = hybfit.Bath([-0.3, 0.5], [0.3, 0.35])
KEYS = ("error", "relative_error", "max_error", "self_energy_error")


def errors_of(bath, delta=DELTA):
    misfit = delta_of(bath.energies, bath.couplings, OMEGA).ravel() - delta
    return [
        np.linalg.norm(misfit) / len(OMEGA),
        np.linalg.norm(misfit) / np.linalg.norm(delta),
        np.abs(misfit).max(),
    ]


def test_each_format_gives_the_errors_of_the_sites(cli):
    save("d.dat", OMEGA, DELTA)
    names = ["b.dat", "b.json", "b.chain.h5", "b.restart", "FCIDUMP"]
    for name in names:
        hybfit.write(MINE, name, level=-1.5)
    found = cli("compare d.dat", *names, "--format json").json["baths"]
    assert [(row["source"], row["nbath"]) for row in found] == [(name, 2) for name in names]
    close([[row[key] for key in KEYS[:3]] for row in found], [errors_of(MINE)] * len(names))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (DELTA, ""),
        (DELTA, "--level -1 --wmax 10"),
        (DELTA, "--grid log:0.2:20:30"),
        (DELTA + 0.3, "--offset"),
        (1 / (1j * OMEGA + 0.7 - DELTA), "--kind weiss"),
        (1 / (1j * OMEGA + 0.7 - DELTA), "--kind weiss --level -0.7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fit_gets_its_own_errors_back(cli, values, options):
    save("d.dat", OMEGA, values)
    fit = cli("fit d.dat --nbath 3 -o b.json -o - --format json", options).json
    hybfit.write(hybfit.read_bath("b.json"), "b.restart")
    stored, without_offset = cli("compare d.dat b.json b.restart --format json", options).json["baths"]
    for row in stored, without_offset:
        assert [row[key] for key in KEYS] == pytest.approx([fit[key] for key in KEYS], rel=1e-4)


def test_real_axis_data_give_the_errors_on_both_axes(cli):
    x = np.linspace(-3, 3, 241)
    np.savetxt("d.dat", columns(x, semicircle(-1j * (x + 0.1j))))
    options = "--kind real --eta 0.1 --axis real --format json"
    fit = cli("fit d.dat --nbath 4 -o b.json -o -", options).json
    (row,) = cli("compare d.dat b.json", options).json["baths"]
    keys = ("relative_error", "imaginary_axis_error", "real_axis_error", "valid_time")
    assert [row[key] for key in keys] == pytest.approx([fit[key] for key in keys])


@pytest.mark.parametrize(("constant", "level"), [(0, None), (0, -1), (-1, None), (-1, 2)])
def test_the_data_tell_what_an_offset_of_unknown_origin_is(constant, level):
    bath = hybfit.Bath(MINE.energies, MINE.couplings, [[-1.0]])
    (judged,) = hybfit.compare((OMEGA, DELTA + constant), bath, level=level)
    close([judged.error, judged.relative_error, judged.max_error], errors_of(MINE))


def test_a_bath_of_one_spin_stands_for_both():
    data = (OMEGA, diagonal(np.column_stack([DELTA, DELTA])))
    (judged,) = hybfit.compare(data, {"mine": MINE}, spins="up-down")
    assert (judged.source, judged.nbath, judged.reading) == ("mine", 4, "taken for both spins")
    close(judged.relative_error, errors_of(MINE)[1])


def test_the_data_settle_the_impurity_of_a_fcidump(cli):
    save("d.dat", OMEGA, 0.25 / (1j * OMEGA - 0.16 / (1j * OMEGA - 0.5)))
    Path("chain").write_text("0.5 2 1 0 0\n0.4 3 2 0 0\n0.5 3 3 0 0\n")
    outcome = cli("compare d.dat chain --format json")
    assert outcome.json["baths"][0]["relative_error"] < 1e-12 and "warning" not in outcome.err


def test_the_two_costs_each_win_in_their_own_column():
    data = hybfit.read(BETHE)
    plain, physical = hybfit.compare(
        data, [hybfit.fit(data, nbath=2, cost=cost) for cost in ("delta", "self-energy")]
    )
    assert plain.relative_error < physical.relative_error
    assert plain.self_energy_error > physical.self_energy_error


def test_a_cluster_needs_a_level_for_the_estimate_and_a_stored_one_serves(cli):
    omega, level = matsubara(20, 60), [[0, -0.3], [-0.3, 0.1]]
    np.savez("d.npz", omega=omega, delta=delta_of(*random_bath(0, 8, 2), omega))
    fit = hybfit.fit(hybfit.read("d.npz"), nbath=3, level=level)
    hybfit.write(fit, "with.json")
    hybfit.write(hybfit.Bath(fit.bath.energies, fit.bath.couplings), "without.json")
    outcome = cli("compare d.npz with.json without.json --format json")
    assert [row["self_energy_error"] for row in outcome.json["baths"]] == [
        pytest.approx(fit.self_energy_error),
        None,
    ]
    close([row["relative_error"] for row in outcome.json["baths"]], [fit.relative_error] * 2)
    assert "only with --level" in outcome.err


def test_a_bath_without_sites_misses_everything():
    (judged,) = hybfit.compare((OMEGA, DELTA), hybfit.Bath([], []))
    assert judged.relative_error == pytest.approx(1)
    assert judged.self_energy_error is None or judged.self_energy_error > 0.5


def test_the_table_csv_and_picture(cli):
    hybfit.write(MINE, "a,b.json")
    names, row = cli("compare", BETHE, "a,b.json -o - -o c.csv --plot c.svg").out.splitlines()[:2]
    assert names.split() == ["#", "source", "nbath", *KEYS] and row.split()[:2] == ["a,b.json", "2"]
    (stored,) = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert stored["source"] == "a,b.json"
    assert float(stored["error"]) == pytest.approx(hybfit.compare(BETHE, "a,b.json")[0].error)
    assert "a,b.json" in Path("c.svg").read_text()


def test_what_cannot_be_compared_is_refused(refusal):
    hybfit.write(hybfit.Bath([0.0], [[1.0, 2.0]]), "two.json")
    assert "two.json couples to 2 orbitals, but Δ has 1" in refusal("compare", BETHE, "two.json")
    assert "not a bath" in refusal("compare", BETHE, BETHE)
    assert "input file" in refusal("compare", BETHE, "two.json -o two.json")
    for baths in [], [1.0], 3:
        with pytest.raises(hybfit.InputError, match="one or more baths"):
            hybfit.compare((OMEGA, DELTA), baths)
    with pytest.raises(hybfit.InputError, match="no option 'nbath'"):
        hybfit.compare((OMEGA, DELTA), MINE, nbath=2)
