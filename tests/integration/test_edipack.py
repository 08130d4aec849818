"""The drop-in, the restart files and the advice, held against EDIpack itself.

edipack2py finds the library through EDIPACK_PATH or pkg-config. EDIpack keeps global state, and ends the
process on bad input, so each use of it runs in a child process.
"""

import multiprocessing
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import layouts
import numpy as np
import pytest
from edipack_models import EVERY_BATH, SIGMA_X, SIGMA_Y, SIGMA_Z, UNIT, StandIn
from support import ROOT, SPIN_ORBIT, close, matsubara, semicircle

import hybfit
from hybfit.interop import common
from hybfit.interop.edipack import DEFAULTS, chi2_fitgf, install

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    ed = pytest.importorskip("edipack2py", reason="EDIpack's edipack2py is not installed").global_env
if ed.library is None:
    pytest.skip("EDIpack's library was not found: set EDIPACK_PATH", allow_module_level=True)

pytestmark = pytest.mark.slow

BETA, FREQUENCIES = 30.0, 100
Z = 1j * matsubara(BETA, FREQUENCIES)


def in_child(work):
    """What `work` returns, or None if it has ended its process."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        child.join()


def start(settings, hloc=None, basis=None):
    """Set EDIpack up, and return its first bath, which is that of hamiltonian.restart if there is one."""
    settings = {
        "BETA": BETA,
        "LMATS": FREQUENCIES,
        "LFIT": FREQUENCIES,
        "LREAL": 8,
        "ED_VERBOSE": 0,
    } | settings
    Path("inputED.conf").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    ed.read_input("inputED.conf")
    size = ed.Nspin * ed.Norb
    ed.set_hloc(np.zeros((size, size)) if hloc is None else hloc)
    if basis is not None:
        parameters = np.full((ed.Nbath, basis.shape[-1]), 0.1)
        parameters[:, 0] = np.linspace(-2, 2, ed.Nbath)
        getattr(ed, f"set_h{settings['BATH_TYPE']}")(basis.astype(complex), parameters)
    return ed.init_solver()


def settings_of(model):
    sizes = {"NSPIN": model.Nspin, "NORB": model.Norb, "NBATH": model.Nbath, "XMU": model.xmu}
    return sizes | {"BATH_TYPE": model.bath_type, "ED_MODE": model.mode}


def evaluated(function, bath, rank=3):
    """The normal part, and in a superconductor the anomalous one too."""
    parts = "na" if ed.get_ed_mode() == 2 else "n"
    return [function(Z, bath, ishape=rank, typ=part) for part in parts]


def start_as_advised(advice, hloc=None, **more):
    given = layouts.edipack_input(advice.split(". ")[0]) | more
    if given["BATH_TYPE"] in ("normal", "hybrid"):
        return start(given, hloc)
    # Any matrices will do, since those of hbasis.restart replace them.
    size = given["NORB"] * (2 if given["ED_MODE"] == "superc" else given["NSPIN"])
    return start(given, hloc, np.zeros((size, size, int(re.search(r"with (\d+) matrices", advice)[1]))))


@pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_edipacks_g0_of_the_returned_array_is_hybfits(monkeypatch, bath_type, mode):
    """The data come from a larger bath, so the fit is not exact, and hybfit's own bath is the reference."""
    model = StandIn.of_two_orbitals(bath_type, mode, Nbath=2, xmu=0.3)
    larger = StandIn.of_two_orbitals(bath_type, mode, Nbath=4, xmu=0.3)
    hloc = model.random_hloc(0)
    weiss = larger.weiss(larger.random_bath(0), Z, hloc)
    fits = []

    def recorded_fit(*arguments, **options):
        fits.append(hybfit.fit(*arguments, **options))
        return fits[-1]

    def work():
        bath = start(settings_of(model), model.shaped(hloc, 5), model.basis)
        found = chi2_fitgf(ed, *model.arguments(weiss, 5), bath, hloc=hloc, basis=model.basis)
        return evaluated(ed.get_g0and, found), [fit.bath for fit in fits], found

    monkeypatch.setattr("hybfit.interop.edipack_bath.fit", recorded_fit)
    edipacks, baths, found = in_child(work)
    names = (
        [f"{spin}:{orbital}" for spin in ("up", "down") for orbital in "01"] if model.Nspin == 2 else "0123"
    )
    delta = np.zeros_like(weiss)
    for bath in baths:
        orbitals = np.array([list(names).index(name) for name in bath.orbitals])
        delta[:, orbitals[:, None], orbitals] = bath(Z)
    bare = np.linalg.inv(larger.weiss(larger.random_bath(0), Z, hloc)) + larger.delta(
        larger.random_bath(0), Z
    )
    close(edipacks, model.arguments(np.linalg.inv(bare - delta)), 1e-10)
    # The stand-in of the other tests has the same formulas.
    close(edipacks, model.arguments(model.weiss(found, Z, hloc)), 1e-10)


@pytest.mark.parametrize("scheme", ["weiss", "delta"])
@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_a_bath_is_found_again_from_edipacks_functions_and_its_default_start(bath_type, mode, scheme):
    model = StandIn.of_two_orbitals(bath_type, mode, xmu=-0.2)
    hloc, true = model.random_hloc(1), model.random_bath(1)
    function, rank = (ed.get_g0and, 3) if scheme == "weiss" else (ed.get_delta, 5)

    def work():
        bath = start(settings_of(model), hloc, model.basis)
        basis = None if model.basis is None else model.shaped(model.basis, rank)
        found = chi2_fitgf(ed, *evaluated(function, true, rank), bath, hloc=hloc, scheme=scheme, basis=basis)
        return evaluated(ed.get_g0and, found), evaluated(ed.get_g0and, true)

    close(*in_child(work), 1e-8)


@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_the_installed_fit_changes_the_same_numbers_as_edipacks_and_saves_them(bath_type, mode):
    model = StandIn.of_two_orbitals(bath_type, mode, xmu=-0.2)
    hloc, true = model.random_hloc(1), model.random_bath(1)
    given = np.append(true[0], 1.03 * true[1:])

    def work(is_installed):
        if is_installed:
            install()
        start(settings_of(model) | {"CG_METHOD": 1, "CG_GRAD": 1, "CG_NITER": 3}, hloc, model.basis)
        return ed.chi2_fitgf(*evaluated(ed.get_g0and, true), given, ispin=model.Nspin - 1, iorb=1)

    changed = in_child(lambda: work(False)) != given
    Path("hamiltonian.restart").unlink()
    found = in_child(lambda: work(True))
    close(found[1:], np.where(changed, true, given)[1:], 1e-6)
    close(hybfit.read_bath("hamiltonian.restart")(Z), model.delta(found, Z), 1e-9)


@pytest.mark.parametrize("source", ["library", "file"])
def test_every_setting_of_the_fit_is_known_and_read(monkeypatch, source):
    others = {"CG_METHOD": 1, "CG_GRAD": 1, "CG_FTOL": 1e-9, "CG_STOP": 2, "CG_NITER": 9, "CG_POW": 4}
    others |= {"CG_NORM": "frobenius", "CG_MINIMIZE_VER": True, "CG_MINIMIZE_HH": 0.5}
    monkeypatch.setattr(common, "_shown_codes", set())

    def work(settings):
        bath = start({"NBATH": 3, "CG_SCHEME": "delta", "CG_WEIGHT": 3} | settings)
        names = set(re.findall(r"(?m)^ *(CG_\w+)=", Path("used.inputED.conf").read_text()))
        if source == "library":
            Path("used.inputED.conf").unlink()
        else:
            monkeypatch.setattr("hybfit.interop.edipack.SYMBOLS", ())
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            found = chi2_fitgf(ed, semicircle(Z.imag).reshape(1, 1, -1), bath)
        return names, found, [str(warning.message) for warning in seen if warning.message.code == "no-effect"]

    names, found, messages = in_child(lambda: work({}))
    assert names == set(DEFAULTS) and not messages
    close(found[:3], hybfit.fit(Z.imag, semicircle(Z.imag), nbath=3, weight="1/w").bath.energies, 1e-5)
    (message,) = in_child(lambda: work(others))[2]
    assert all(f"{name}={value}" in message for name, value in others.items())


def test_a_basis_that_a_restart_file_has_replaced_is_noticed(monkeypatch):
    stored = StandIn("replica", Norb=2, basis=np.stack([UNIT, SIGMA_X], axis=-1))
    monkeypatch.setattr(common, "_shown_codes", set())

    def save():
        start(settings_of(stored), basis=stored.basis)
        ed.save_array_as_bath(stored.random_bath(2))

    def work():
        install()
        settings = settings_of(stored) | {"CG_METHOD": 1, "CG_GRAD": 1, "CG_NITER": 3}
        bath = start(settings, basis=np.stack([UNIT, SIGMA_Z], axis=-1))
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            ed.chi2_fitgf(*evaluated(ed.get_g0and, bath), bath)
        return str(seen[0].message)

    in_child(save)
    assert "hbasis.restart" in in_child(work)


DRIVER_WITH_MPI = """
import numpy as np
from edipack2py import global_env as ed
from mpi4py import MPI

ed.read_input("inputED.conf")
z = 1j * (2 * np.arange(ed.Lmats) + 1) * np.pi / ed.beta
levels, energies = np.array([0.1, -0.2, 0.3]), np.array([-0.5, 0.2, 0.7])
weiss = (1 / (z - levels[:, None] - 0.25 / (z - energies[:, None]))).reshape(3, 1, 1, -1)
ed.set_hloc(levels.reshape(3, 1, 1), Nlat=3)
sites = ed.chi2_fitgf(weiss, np.ones((3, 2)))
# Only the first process has the data of this fit.
ed.set_hloc(levels[:1, None])
single = ed.chi2_fitgf(weiss[0] * (MPI.COMM_WORLD.rank == 0), np.ones(2))
np.save(f"baths{MPI.COMM_WORLD.rank}.npy", np.vstack([sites, single]))
"""


def test_the_module_runs_a_driver_with_inequivalent_sites_under_mpi():
    if not shutil.which("mpirun"):
        pytest.skip("there is no mpirun")
    Path("inputED.conf").write_text("NBATH=1\nLMATS=100\nBETA=30\nCG_NITER=1\n")
    Path("driver.py").write_text(DRIVER_WITH_MPI)
    command = ["mpirun", "-n", "2", sys.executable, "-m", "hybfit.interop.edipack", "driver.py"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert done.stderr.count("CG_NITER=1") == 1
    for rank in (0, 1):
        close(np.load(f"baths{rank}.npy"), [[-0.5, 0.5], [0.2, 0.5], [0.7, 0.5], [-0.5, 0.5]], 1e-7)
    assert len(list(Path().glob("hamiltonian_ineq*.restart"))) == 3


@pytest.mark.parametrize(("bath_type", "mode"), EVERY_BATH)
def test_edipacks_own_restart_file_is_read_with_its_input_beside_it(bath_type, mode):
    model = StandIn.of_two_orbitals(bath_type, mode)

    def work():
        start(settings_of(model), basis=model.basis)
        ed.save_array_as_bath(model.random_bath(2))
        return evaluated(ed.get_delta, model.random_bath(2))

    edipacks = in_child(work)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bath = hybfit.read_bath("hamiltonian.restart")
    close(model.arguments(bath(Z)), edipacks, 1e-10)
    assert any(bath.spins) == (model.Nspin == 2)


@pytest.mark.parametrize("matrices", [[SIGMA_X], [SIGMA_X, SIGMA_Z]], ids=["x", "xz"])
def test_two_orbitals_are_not_taken_for_a_superconductor(matrices):
    model = StandIn("replica", Norb=2, basis=np.stack(matrices, axis=-1))

    def work():
        start(settings_of(model), basis=model.basis)
        ed.save_array_as_bath(model.random_bath(2))
        return evaluated(ed.get_delta, model.random_bath(2))

    edipacks = in_child(work)
    close(model.arguments(hybfit.read_bath("hamiltonian.restart")(Z)), edipacks, 1e-10)


@pytest.mark.parametrize(
    ("bath_type", "mode"),
    [case for case in EVERY_BATH if case not in [("normal", "nonsu2"), ("hybrid", "nonsu2")]],
)
def test_edipack_reads_what_hybfit_writes_with_the_advised_input(bath_type, mode):
    model = StandIn.of_two_orbitals(bath_type, mode)
    options = {"nbath": 4 if bath_type == "hybrid" else 8}
    options |= {"symmetry": "nambu"} if mode == "superc" else {"spins": "up-down"}
    if model.basis is not None:
        options["ansatz"] = bath_type
    result = hybfit.fit(Z.imag, model.delta(model.random_bath(3), Z), **options)
    (advice,) = hybfit.write(result, "hamiltonian.restart", f"edipack-{bath_type}")
    edipacks = in_child(lambda: evaluated(ed.get_delta, start_as_advised(advice)))
    close(edipacks, model.arguments(result.bath(Z)), 1e-12)


def test_the_spin_orbit_example_runs_as_advised(cli):
    options = "--nbath 6 --ansatz general --format edipack-general -o hamiltonian.restart -o b.json"
    advice = cli("fit", SPIN_ORBIT, options).err.splitlines()[-1]
    assert "NORB=3 NSPIN=2 BATH_TYPE=general ED_MODE=nonsu2" in advice

    def work():
        ed.solve(start_as_advised(advice, ULOC="0,0,0"))
        return ed.get_gimp(axis="m", ishape=3)

    order = [0, 2, 4, 1, 3, 5]
    delta = hybfit.read_bath("b.json")(Z)[:, order][:, :, order]
    close(np.moveaxis(in_child(work), -1, 0), np.linalg.inv(Z[:, None, None] * np.eye(6) - delta), 1e-7)


def test_a_weiss_field_at_half_filling_stays_there_with_the_advised_hfmode(cli):
    weiss = 1 / (Z - semicircle(Z.imag))
    np.savetxt("WeissG0_l1_s1_iw.dat", np.column_stack([Z.imag, weiss.imag, weiss.real]))
    advice = cli("fit WeissG0_l1_s1_iw.dat --imag-first --kind weiss --nbath 3 -o hamiltonian.restart").err
    assert "keep HFMODE" in advice
    assert "HFMODE=F" not in advice

    def density(hfmode):
        ed.solve(start_as_advised(advice.splitlines()[-1], ULOC=2, HFMODE=hfmode))
        return ed.get_dens(iorb=0)

    close(in_child(lambda: density("T")), 1, 1e-6)
    assert in_child(lambda: density("F")) < 0.7


@pytest.mark.parametrize("mode", ["normal", "nonsu2", "superc"])
def test_a_complex_build_is_advised_exactly_where_a_real_one_is_wrong(mode):
    level = (
        0.4 * UNIT
        + 0.3 * SIGMA_Y
        + 0.2 * SIGMA_X
        + (0.1 * SIGMA_Z if mode != "superc" else 0.4 * (SIGMA_Z - UNIT))
    )
    delta = 0.2 * np.linalg.inv(Z[:, None, None] * UNIT - level)
    options = {"normal": {}, "nonsu2": {"spins": "up-down"}, "superc": {"symmetry": "nambu"}}[mode]
    # A second replica keeps the imaginary parts from being a mere choice of phases.
    delta += 0.1 * np.linalg.inv(Z[:, None, None] * UNIT + level.real)
    result = hybfit.fit(Z.imag, delta, nbath=4, ansatz="replica", **options)
    (advice,) = hybfit.write(result, "hamiltonian.restart", "edipack-replica")

    def work():
        ed.solve(start_as_advised(advice, ULOC="0,0" if mode == "normal" else 0))
        return ed.get_gimp(axis="m", ishape=3)[0, 0]

    gap = np.abs(in_child(work) - np.linalg.inv(Z[:, None, None] * UNIT - delta)[:, 0, 0]).max()
    assert ("CMPLX_NORMAL" in advice) == (mode == "normal")
    assert (gap > 1e-6) == (mode == "normal" and not ed.normal_complex_enabled)


@pytest.mark.parametrize("mixed", ["delta", "bath"])
def test_the_bethe_loop_converges_to_the_right_double_occupancy(mixed):
    command = [sys.executable, ROOT / "examples/edipack_bethe.py", mixed]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    iterations, occupancy = re.search(r"(?m)^converged after (\d+) iterations, \D+(\S+)", output).groups()
    print(f"{iterations} iterations, double occupancy {occupancy}")
    assert int(iterations) <= 20
    close(float(occupancy), 0.0854, 0.001)


@pytest.mark.parametrize("orbitals", [1, 2])
def test_the_fortran_example_finds_the_bath_of_the_python_call(orbitals):
    if not shutil.which("mpif90") or not shutil.which("hybfit"):
        pytest.skip("this needs mpif90 and the command hybfit")
    flags = subprocess.check_output(
        ["pkg-config", "--cflags", "--libs", "edipack", "scifor"], text=True
    ).split()
    sources = [ROOT / "examples/hybfit_chi2.f90", ROOT / "examples/edipack_bethe.f90"]
    subprocess.run(["mpif90", "-cpp", "-D_MPI", "-ffree-line-length-none", *sources, *flags], check=True)
    settings = f"NORB={orbitals} NBATH=2 XMU=0.2 BETA={BETA} LMATS={FREQUENCIES} LREAL=8 NLOOP=1"
    Path("inputED.conf").write_text(settings.replace(" ", "\n") + "\n")
    assert "hybfit has given no bath" not in subprocess.check_output(["./a.out"], text=True)
    found = hybfit.read_bath("hamiltonian.restart")(Z)
    for orbital in range(orbitals):
        expected = hybfit.fit(Z.imag, semicircle(Z.imag, 0.1 * orbital - 0.2), nbath=2, cost="self-energy")
        close(found[:, orbital, orbital], expected.bath(Z)[:, 0, 0], 1e-3)
