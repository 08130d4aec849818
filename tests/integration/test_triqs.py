"""The readers and the drop-in, held against TRIQS itself."""

import re
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, close, delta_of, matsubara, random_bath, semicircle

import hybfit
from hybfit.interop.triqs import discretize_bath, hamiltonian

gf = pytest.importorskip("triqs.gf", reason="TRIQS is not installed")
atom_diag = pytest.importorskip("triqs.atom_diag")
operators = pytest.importorskip("triqs.operators")
HDFArchive = pytest.importorskip("h5").HDFArchive

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hybfit.interop.common.FitWarning")]

BETA = 10.0
MESH = gf.MeshImFreq(BETA, "Fermion", 200)
UP, DOWN = random_bath(1, 2, 2, True), random_bath(2, 2, 2, True)
LEVELS = {"up": np.array([[-0.4, 0.2j], [-0.2j, 0.3]]), "down": np.array([[0.1, 0.3], [0.3, -0.6]])}


def sampled(mesh, function):
    """`function` takes the numbers ω of the points iω."""
    values = function(np.array([complex(point).imag for point in mesh.values()]))
    green = gf.Gf(mesh=mesh, target_shape=values.shape[1:])
    green.data[...] = values
    return green


def spin_blocks(make):
    return gf.BlockGf(name_list=["up", "down"], block_list=[make("up", UP), make("down", DOWN)])


def delta_block(name, bath):
    return sampled(MESH, lambda omega: delta_of(*bath, omega))


def weiss_block(name, bath):
    return gf.inverse(
        sampled(MESH, lambda w: 1j * w[:, None, None] * np.eye(2) - LEVELS[name] - delta_of(*bath, w))
    )


def stored(**members):
    with HDFArchive("archive.h5", "w") as archive:
        for name, member in members.items():
            archive[name] = member
    return "archive.h5"


def on_mesh(kind):
    """Δ of the bath UP, by TRIQS's own transforms."""
    nodes = sampled(gf.MeshDLRImFreq(BETA, "Fermion", 6, 1e-12), lambda omega: delta_of(*UP, omega))
    coefficients = gf.make_gf_dlr(nodes)
    if kind == "Legendre":
        green = gf.Gf(mesh=gf.MeshLegendre(BETA, "Fermion", 36), target_shape=[2, 2])
        green << gf.MatsubaraToLegendre(gf.make_gf_imfreq(coefficients, 1000))
        return green
    if kind == "ReFreq":
        green = gf.Gf(mesh=gf.MeshReFreq(-15, 15, 1001), target_shape=[2, 2])
        green.data[...] = delta_of(*UP, 0.2 - 1j * np.linspace(-15, 15, 1001))
        return green
    return {
        "ImFreq": gf.make_gf_imfreq(coefficients, 200),
        "ImTime": gf.make_gf_imtime(coefficients, 1001),
        "DLRImFreq": nodes,
        "DLRImTime": gf.make_gf_dlr_imtime(coefficients),
        "DLR": coefficients,
    }[kind]


@pytest.mark.parametrize("kind", ["ImFreq", "ImTime", "DLRImFreq", "DLRImTime", "DLR", "Legendre", "ReFreq"])
def test_each_mesh_in_memory_in_an_archive_and_back(kind):
    green, options = on_mesh(kind), {"eta": 0.2} if kind == "ReFreq" else {}
    # TRIQS's own quadrature limits the Legendre coefficients.
    tolerance = 1e-3 if kind in ("Legendre", "ReFreq") else 1e-6
    from_file = hybfit.fit(hybfit.read(stored(Delta=green), **options), nbath=2)
    for result in (hybfit.fit(green, nbath=2, **options), from_file):
        close(result.bath(1j * matsubara(BETA, 20)), delta_of(*UP, matsubara(BETA, 20)), tolerance)
    delta_disc = discretize_bath(green, 2, **options)[2]
    if kind == "DLR":
        # Coefficients are ill-conditioned, and only the function that they give is not.
        delta_disc, green = gf.make_gf_imfreq(delta_disc, 100), gf.make_gf_imfreq(green, 100)
    close(delta_disc.data, green.data, tolerance)


def test_the_rounding_of_an_atom_vanishes_in_each_representation():
    random = np.random.default_rng(0)
    nodes = sampled(
        gf.MeshDLRImFreq(BETA, "Fermion", 6, 1e-10), lambda w: 1e-15j * random.normal(size=(len(w), 1, 1))
    )
    times = gf.Gf(mesh=gf.MeshDLRImTime(BETA, "Fermion", 6, 1e-10), target_shape=[1, 1])
    orders = gf.Gf(mesh=gf.MeshLegendre(BETA, "Fermion", 30), target_shape=[1, 1])
    for green in (times, orders):
        green.data[...] = 1e-15 * random.normal(size=green.data.shape)
    bare = gf.make_gf_dlr(sampled(nodes.mesh, lambda w: 1 / (1j * w[:, None, None] - 0.3)))
    results = [hybfit.fit(green, nbath=2) for green in (nodes, gf.make_gf_dlr(nodes), times, orders)]
    for result in (*results, hybfit.fit(bare, kind="weiss", nbath=2)):
        assert [warning.code for warning in result.warnings] == ["no-hybridization"]


def test_dlr_nodes_give_the_bath_of_the_whole_grid():
    omega = matsubara(100, 1025)
    best = hybfit.fit(omega, semicircle(omega), nbath=5).relative_error
    sparse = hybfit.fit(sampled(gf.MeshDLRImFreq(100, "Fermion", 2, 1e-10), semicircle), nbath=5)
    misfit = sparse.bath(1j * omega)[:, 0, 0] - semicircle(omega)
    assert np.linalg.norm(misfit) / np.linalg.norm(semicircle(omega)) < 1.002 * best
    assert sparse.relative_error == pytest.approx(best, rel=0.02)


def test_dlr_coefficients_of_a_weiss_field_need_no_more_sites_than_its_nodes():
    nodes = sampled(gf.MeshDLRImFreq(100, "Fermion", 10, 1e-6), lambda w: 1 / (1j * w - semicircle(w)))
    expected = hybfit.fit(nodes, kind="weiss", tol=1e-3)
    found = hybfit.fit(hybfit.read(stored(G0=gf.make_gf_dlr(nodes)), kind="weiss"), tol=1e-3)
    assert (found.status, found.bath.nbath, found.warnings) == ("converged", expected.bath.nbath, ())


def test_a_stored_dict_of_spins_with_the_level_of_its_solver():
    level = sum(
        LEVELS[spin][a, b] * operators.c_dag(spin, a) * operators.c(spin, b)
        for spin in LEVELS
        for a, b in np.ndindex(2, 2)
    )
    solver = {"Delta_iw": dict(iter(spin_blocks(delta_block))), "solve_parameters": {"h_loc0": level}}
    data = hybfit.read(stored(solver=solver))
    assert data.spins == ("up", "up", "down", "down")
    close(data.level[:2, :2], LEVELS["up"])
    close(data.level[2:, 2:], LEVELS["down"])
    close(data.delta[:, 2:, 2:], delta_of(*DOWN, data.omega))


def test_atom_diag_gets_the_weiss_field_back_from_the_hamiltonian():
    weiss = spin_blocks(weiss_block)
    operator, fundamental_operators = hamiltonian(hybfit.fit(weiss, kind="weiss", nbath=4))
    atom = atom_diag.AtomDiag(operator, fundamental_operators)
    green = atom_diag.atomic_g_iw(atom, BETA, [("up", 2), ("down", 2)], 200)
    for spin in ("up", "down"):
        close(green[spin].data, weiss[spin].data, 1e-8)


def test_a_block2gf_with_a_spin_flip_and_blocks_that_are_named_by_numbers():
    names, whole = ["0", "1"], weiss_block("up", UP)
    pairs = gf.Block2Gf(names, names, [[whole[a : a + 1, b : b + 1].copy() for b in (0, 1)] for a in (0, 1)])
    operator, fundamental_operators = hamiltonian(hybfit.fit(pairs, kind="weiss", nbath=2))
    assert fundamental_operators[:2] == [("0", 0), ("1", 0)]
    green = atom_diag.atomic_g_iw(atom_diag.AtomDiag(operator, fundamental_operators), BETA, [("1", 1)], 200)
    close(green["1"].data, pairs["1", "1"].data, 1e-8)
    close(
        discretize_bath(pairs, 2, kind="weiss")[2]["0", "1"].data[:, 0, 0],
        delta_block("", UP).data[:, 0, 1],
        1e-7,
    )


def test_the_results_are_those_of_the_function_of_triqs():
    delta = spin_blocks(lambda name, bath: delta_block(name, (bath[0], bath[1].real)))
    theirs, ours = gf.tools.discretize_bath(delta.copy(), 2), discretize_bath(delta, 2)
    assert [type(result) for result in ours] == [type(result) for result in theirs]
    assert [(V.shape, V.dtype) for V in ours[0]] == [(V.shape, V.dtype) for V in theirs[0]]
    delta = spin_blocks(delta_block)
    V, eps, delta_disc = discretize_bath(delta, 3)
    rebuilt = gf.tools.make_delta(V, eps, MESH, ["up", "down"])
    for spin in ("up", "down"):
        close(rebuilt[spin].data, delta[spin].data, 1e-7)
        close(delta_disc[spin].data, delta[spin].data, 1e-7)


def test_triqs_opens_the_hdf5_output():
    result = hybfit.fit(spin_blocks(delta_block), nbath=4)
    for name in ("bath.h5", "bath.chain.h5"):
        hybfit.write(result, name)
        with HDFArchive(name, "r") as archive:
            assert list(archive["orbitals"]) == ["up:0", "up:1", "down:0", "down:1"]


def test_the_example_converges():
    output = subprocess.check_output([sys.executable, ROOT / "examples/triqs_bethe.py"], text=True)
    iterations, change, pairs = map(float, re.findall(r"\d[\d.e-]*", output.splitlines()[-1]))
    assert iterations < 20 and change < 1e-5
    # Four sites give this with either cost. Three give 0.0654 with the fitter of TRIQS.
    assert pairs == pytest.approx(0.06574, abs=2e-4)
