"""Files that earlier releases wrote open whole, and today's hold all that they did."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, close, joined

import hybfit

FIRST = ROOT / "tests/released/c89c89c"
SECOND = ROOT / "tests/released/d0888af"
THIRD = ROOT / "tests/released/e6bd303"


def assert_holds(new, old):
    """Every key and value of `old` is in `new`. Only the version and the wording of warnings may differ."""
    if isinstance(old, dict):
        for key in old.keys() - {"hybfit", "warnings", "max_pole_std"}:
            assert_holds(new[key], old[key])
        if "max_pole_std" in old:
            # Among starts that end in one minimum, this measures only how precisely the descent stops.
            assert 0 <= new["max_pole_std"] <= old["max_pole_std"]
        assert warning_codes(old) <= warning_codes(new)
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_holds(new_item, old_item)
    else:
        assert new == (pytest.approx(old, rel=1e-4, abs=1e-7) if isinstance(old, float) else old)


def warning_codes(document):
    codes = {warning["code"] for warning in document.get("warnings", ())}
    # For a bath that is merely too small, this warning has taken the place of the other.
    return codes | {"orbital-uncoupled"} if "poor-self-energy" in codes else codes


def without_nulls(value):
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return value


def assert_follows(bath, data_name):
    """The bath has the Δ of the file that it was fitted to."""
    table = np.loadtxt(SECOND / "inputs" / data_name)
    expected = np.ascontiguousarray(table[:, 1:]).view(complex).reshape(-1, 2, 2)
    close(bath(1j * table[:, 0]), expected, 1e-8)


@pytest.mark.parametrize("ending", [".dat", ".json", ".h5", ".chain.json", ".chain.h5"])
@pytest.mark.parametrize(
    ("stem", "names", "levels"),
    [(FIRST / "bath", ("down", "up"), [0.25, -0.5]), (SECOND / "spins", ("t2g_dn", "t2g_up"), [-0.5, 0.25])],
)
def test_a_bath_with_spins_and_an_offset(stem, names, levels, ending):
    bath = hybfit.read_bath(f"{stem}{ending}")
    close(bath.energies, [-1, -0.8, 0.5, 0.7])
    close(np.abs(bath.couplings), [[0, 0.5], [0.5, 0], [0, 0.4], [0.4, 0]])
    close(bath.offset, np.diag(levels))
    assert (bath.orbitals, bath.spins) == (names, ("down", "up"))


@pytest.mark.parametrize("name", ["bath.dat", "bath.json", "bath.h5"])
def test_its_report(cli, name):
    found = cli("convert", FIRST / name, "--format json").json
    assert found["status"] == "converged"
    assert (found["settings"]["npoles"], found["settings"]["source"]) == (2, "delta.dat")
    assert 0 < found["relative_error"] < 1e-12


def test_an_edipack_file():
    close(hybfit.read_bath(FIRST / "bath.restart").energies, [-1, 0.5, -0.8, 0.7])


@pytest.mark.parametrize("ending", [".dat", ".json", ".h5", ".restart"])
def test_a_nambu_bath(ending):
    bath = hybfit.read_bath(SECOND / f"nambu{ending}")
    assert (bath.space, bath.nbath) == ("nambu", 4)
    assert_follows(bath, "nambu.dat")


@pytest.mark.parametrize(
    ("name", "data_name", "matrices"),
    [
        ("replicas.json", "replicas.dat", 4),
        ("replicas.h5", "replicas.dat", 4),
        ("general/hamiltonian.restart", "replicas.dat", 4),
        ("replica/hamiltonian.restart", "scalar.dat", 3),
    ],
)
@pytest.mark.filterwarnings("error")
def test_replicas(name, data_name, matrices):
    bath = hybfit.read_bath(SECOND / name)
    assert_follows(bath, data_name)
    assert bath.replicas.basis.shape == (matrices, 2, 2)
    assert bath.replicas.parameters.shape == (2, matrices)


def test_a_table_has_the_sites_of_replicas():
    assert_follows(hybfit.read_bath(SECOND / "replicas.dat"), "replicas.dat")


def test_stored_replicas_give_the_restart_file_that_was_written_with_them(cli):
    cli("convert", SECOND / "replicas.h5", "--format edipack-general -o hamiltonian.restart")
    close(
        *(np.loadtxt(Path(folder, "hamiltonian.restart"), skiprows=2) for folder in (".", SECOND / "general"))
    )


@pytest.mark.parametrize("ending", [".dat", ".json", ".h5"])
def test_a_bound(cli, ending):
    found = cli("convert", SECOND / f"bound{ending}", "--format json").json
    assert [found[key] for key in ("lower_bound", "bound_nbath", "least_nbath")] == [
        2.766019306687999e-4,
        3,
        3,
    ]
    assert (found["settings"]["tol"], found["settings"]["bound"]) == (0.01, True)


@pytest.mark.parametrize(
    "stem",
    [SECOND / name for name in ("spins", "nambu", "replicas", "bound")]
    + [THIRD / name for name in ("bath", "empty", "real")],
)
def test_convert_loses_no_key(cli, stem):
    stored = json.loads(stem.with_suffix(".json").read_text())
    from_json, from_hdf5 = (
        cli("convert", stem.with_suffix(ending), "--format json").json for ending in (".json", ".h5")
    )
    assert {key: from_json[key] for key in stored} == stored
    assert without_nulls(from_hdf5) == without_nulls(from_json)


def test_an_evaluated_function():
    data = hybfit.read(SECOND / "evaluated.h5")
    assert data.spins == ("down", "up")
    close(data.delta, hybfit.read_bath(SECOND / "spins.json")(1j * data.omega))


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("replicas.h5", ["convert", SECOND / "replicas.json"]),
        ("spins.h5", ["convert", SECOND / "spins.json"]),
        ("spins.chain.h5", ["convert", SECOND / "spins.json"]),
        ("evaluated.h5", ["eval", SECOND / "spins.json", "--grid matsubara:20:3"]),
    ],
)
def test_h5py_gets_the_same_types_from_todays_files(cli, name, command):
    def compare(path, old_node):
        if isinstance(old_node, h5py.Dataset) and h5py.check_string_dtype(old_node.dtype):
            assert np.array_equal(new[path].asstr()[()], old_node.asstr()[()])
            assert all(isinstance(item, bytes) for item in np.ravel(new[path][()]))
        elif isinstance(old_node, h5py.Dataset):
            assert new[path].dtype == old_node.dtype
            close(new[path][()] * 1.0, old_node[()] * 1.0, 1e-14)

    cli(*command, "-o", name)
    with h5py.File(SECOND / name) as old, h5py.File(name) as new:
        old.visititems(compare)
        assert "couplings" not in old or joined(new["couplings"]).shape == (4, 2)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("bath.json", "fit delta.dat --npoles 2 --offset"),
        ("bath.chain.json", "fit delta.dat --npoles 2 --offset"),
        ("scan.json", "scan delta.dat --npoles 1 --offset --starts 4"),
        ("sweep.json", "sweep delta.dat --npoles 1,2 --offset"),
        ("check.json", "check delta.dat"),
    ],
)
def test_the_same_command_gives_every_key_and_value(cli, name, command):
    shutil.copy(FIRST / "delta.dat", ".")
    cli(command, "-o", name)
    assert_holds(json.loads(Path(name).read_text()), json.loads((FIRST / name).read_text()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stem", "U"), [(FIRST / "insulator", 12), (FIRST / "metal", 4), (THIRD / "metal", 4)]
)
def test_a_checkpoint_resumes(cli, stem, U):
    shutil.copy(f"{stem}.checkpoint", "c")
    old = json.loads(Path("c").read_text())["history"]
    command = f"dmft --cluster 1x1 --U {U} --nbath 3 --nk 16 --checkpoint c --resume --format json"
    found = cli(command).json["dmft"]
    assert found["converged"]
    assert_holds(found["history"][:2], old)


@pytest.mark.parametrize("path", sorted(THIRD.glob("bath.*")), ids=lambda path: path.name)
def test_every_form_of_a_bath_with_a_level(path):
    bath = hybfit.read_bath(path)
    close(bath.energies, [-1, 0.5])
    close(np.abs(bath.couplings), [[0.5], [0.4]])
    if path.suffix != ".restart":
        close(bath.offset, [[-1.5]])


@pytest.mark.parametrize("path", sorted(THIRD.glob("empty.*")), ids=lambda path: path.name)
def test_every_form_of_an_empty_bath(path):
    assert hybfit.read_bath(path).couplings.shape == (0, 1)


@pytest.mark.parametrize(
    "name", ["replicas.dat", "replicas.json", "replicas.double-chain.json", "general/hamiltonian.restart"]
)
def test_every_form_of_a_complex_bath(name):
    assert_follows(hybfit.read_bath(THIRD / name), "replicas.dat")


def test_a_hybrid_bath_of_edipack():
    bath = hybfit.read_bath(THIRD / "hybrid.restart")
    close(bath.energies, [-1, 0.5, -0.8, 0.7])
    assert bath.spins == ("up", "down")


@pytest.mark.parametrize(
    ("ending", "error"), [(".dat", 1.196445e-12), (".json", 1.162793e-12), (".h5", 1.162793e-12)]
)
def test_the_keys_of_the_real_axis(cli, ending, error):
    """The table has the errors of the rounded bath."""
    found = cli("convert", THIRD / f"real{ending}", "--format json").json
    figures = [found[key] for key in ("real_axis_error", "imaginary_axis_error", "valid_time")]
    assert figures == pytest.approx([error, 9.335551e-06, 62.82171], rel=1e-6, abs=0)


@pytest.mark.parametrize("ending", [".dat", ".h5"])
def test_a_function_on_the_real_axis(cli, ending):
    found = cli("fit", THIRD / f"evaluated{ending}", "--nbath 2 --offset --axis real --format json").json
    close(found["energies"], [-1, 0.5], 1e-3)
    close(found["offset"]["real"], [[-1.5]], 1e-3)


def test_the_results_of_a_loop(cli):
    stored = json.loads((THIRD / "dmft.json").read_text())
    found = cli("convert", THIRD / "dmft.json", "--format json").json
    assert {key: found[key] for key in stored} == stored
    table = np.loadtxt(THIRD / "dmft.sigma.dat")
    close(hybfit.read(THIRD / "dmft.sigma.dat", kind="delta").delta[:, 0, 0], table[:, 1] + 1j * table[:, 2])


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("bath.double-chain.json", "fit inputs/delta.dat --nbath 2 --level -1.5"),
        ("sweep.json", "sweep inputs/delta.dat --nbath 1,2"),
        ("check.json", "check inputs/delta.dat"),
    ],
)
def test_a_command_of_the_third_release_gives_every_key_and_value(cli, name, command):
    shutil.copytree(THIRD / "inputs", "inputs")
    cli(command, "-o", name)
    assert_holds(json.loads(Path(name).read_text()), json.loads((THIRD / name).read_text()))


def test_a_scan_gives_every_key_and_the_same_best_minimum(cli):
    """Which minimum a start reaches depends on the descent, so only the best one is compared."""
    (old,) = json.loads((THIRD / "scan.json").read_text())["results"]
    (new,) = cli("scan", THIRD / "inputs/delta.dat", "--npoles 1 --starts 4 --format json").json["results"]
    assert old.keys() <= new.keys()
    assert_holds(new["minima"][0], old["minima"][0] | {"count": round(4 * new["success_rate"])})


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.dat"])
def test_the_columns_of_a_sweep_keep_their_places(cli, name):
    cli("sweep", THIRD / "inputs/delta.dat", "--nbath 1,2 -o", name)
    old, new = (
        path.read_text().splitlines()[0].replace(",", " ").split() for path in (THIRD / name, Path(name))
    )
    # The poles differ in number, so they are always last.
    assert (new[: len(old) - 1], new[-1]) == (old[:-1], "poles")
