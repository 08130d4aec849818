"""The user's own basis, from an array and from hbasis.restart."""

from pathlib import Path

import numpy as np
import pytest
from edipack_models import MODES, SIGMA_X, SIGMA_Z, UNIT, StandIn
from support import close

import hybfit


def save_basis(basis, name="mine.restart"):
    """From the shape (size, size, Nsym), as Fortran's list-directed output has it."""
    lines = [f"{basis.shape[-1]:12d}"]
    for matrix in np.moveaxis(basis, -1, 0):
        lines += [" ".join(f"({x.real:.17f},{x.imag:.17f})".rjust(50) for x in row) for row in matrix] + [" "]
    Path(name).write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("mode", MODES)
def test_the_file_written_has_the_true_parameters_in_the_users_basis(cli, omega, mode):
    ed = StandIn.of_two_orbitals("replica", mode)
    true = ed.random_bath(0)[1:].reshape(2, -1)
    delta = ed.delta(ed.random_bath(0), 1j * omega)
    order, options = (
        ([0, 1, 2, 3], "--symmetry nambu") if mode == "superc" else ([0, 2, 1, 3], "--spins interleaved")
    )
    np.savez("d.npz", omega=omega, delta=delta[:, order][:, :, order])
    save_basis(ed.basis)
    cli("fit d.npz --nbath 8 --ansatz replica --basis mine.restart --format edipack-replica -o out", options)
    rows = np.loadtxt("out", skiprows=2)
    close(rows[np.argsort(rows[:, 1]), 1:], true[np.argsort(true[:, 1]), 1:], 1e-7)
    close(hybfit.read_bath("out")(1j * omega), delta, 1e-8)
    written = np.array(
        Path("hbasis.restart").read_text().translate(str.maketrans("(,)", "   ")).split(), float
    )
    assert written[1:].view(complex).tolist() == np.moveaxis(ed.basis, -1, 0).ravel().tolist()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"basis": [UNIT], "ansatz": "free"}, "needs ansatz='replica'"),
        ({"basis": [UNIT], "ansatz": "pairs"}, "needs ansatz='replica'"),
        ({"basis": UNIT}, "size 2 × 2"),
        ({"basis": [np.eye(3)]}, "size 2 × 2"),
        ({"basis": np.zeros((0, 2, 2))}, "size 2 × 2"),
        ({"basis": [UNIT, np.triu(SIGMA_X)]}, "matrix 2 is not Hermitian"),
        ({"basis": [UNIT, SIGMA_Z, UNIT + SIGMA_Z]}, "matrix 3 is zero or a combination"),
        ({"basis": [0 * UNIT]}, "matrix 1 is zero"),
        ({"basis": [UNIT] * 5}, "cannot be independent"),
        ({"basis": [SIGMA_X], "diagonal": True}, "no combination"),
        ({"basis": "absent"}, "no such file"),
    ],
)
def test_a_basis_that_cannot_be_used_is_refused(omega, options, reason):
    delta = 0.2 / (1j * omega[:, None, None] - 0.5) * UNIT
    with pytest.raises(hybfit.InputError, match=reason):
        hybfit.fit(omega, delta, nbath=2, **{"ansatz": "replica"} | options)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2\n(1,0) (0,0)\n(0,0) (1,0)\n", "expected 2 square matrices"),
        ("1 0\n0 1\n", "number of matrices"),
        ("#V_i Lambda_i1\n1\n0.5 0.1\n", "keeps their basis in hbasis.restart"),
    ],
)
def test_a_file_that_is_no_basis_is_refused(refusal, omega, text, reason):
    np.savez("d.npz", omega=omega, delta=0.2 / (1j * omega[:, None, None] - 0.5) * UNIT)
    Path("mine").write_text(text)
    assert reason in refusal("fit d.npz --nbath 2 --ansatz replica --basis mine")
