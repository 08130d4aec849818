"""Files in the layouts of other codes, and solver files read as their solvers do.

Nothing here uses hybfit.
"""

import json
import re
from pathlib import Path

import h5py
import numpy as np


def in_time(energies, couplings, tau, beta):
    couplings = np.asarray(couplings).reshape(len(energies), -1)
    kernel = -np.exp(-np.outer(tau, energies) - np.logaddexp(0, -beta * np.asarray(energies)))
    return np.einsum("tl,la,lb->tab", kernel, couplings, couplings.conj())


def gf(parent, name, values, mesh, **members):
    """A TRIQS `Gf`. In the names of the mesh's members, `__` stands for a slash."""
    group = parent.create_group(name)
    group.attrs["Format"] = "Gf"
    group["data"] = np.stack([values.real, values.imag], axis=-1)
    group["data"].attrs["__complex__"] = "1"
    group.create_group("mesh").attrs["Format"] = mesh
    for key, value in members.items():
        group["mesh"][key.replace("__", "/")] = value


def block_gf(parent, name, blocks, mesh, **members):
    group = parent.create_group(name)
    group.attrs["Format"] = "BlockGf"
    group["block_names"] = np.array([block.encode() for block in blocks])
    for each, values in blocks.items():
        gf(group, each, values, mesh, **members)


def w2dynamics(path, omega, down, up, group="dmft-last"):
    """`down` and `up` are functions of ω. The archive has the diagonal of conj Δ, and all of G₀."""
    both = np.append(-omega[::-1], omega)
    size = down(both).shape[-1]
    delta, level = np.zeros((size, 2, size, 2, len(both)), complex), np.zeros((size, 2, size, 2))
    weiss = delta.copy()
    for spin, function in enumerate((down, up)):
        level[:, spin, :, spin] = mu = 0.3 * np.eye(size) + 0.1
        values = function(both)
        delta[:, spin, :, spin] = values.transpose(1, 2, 0)
        inverse = 1j * both[:, None, None] * np.eye(size) + mu - values
        weiss[:, spin, :, spin] = np.linalg.inv(inverse).transpose(1, 2, 0)
    with h5py.File(path, "w") as file:
        file[".axes/iw"] = both
        file[f"{group}/ineq-001/fiw/value"] = np.einsum("asasn->asn", delta).conj()
        file[f"{group}/ineq-001/g0iw-full/value"] = weiss
        file[f"{group}/ineq-001/muimp-full/value"] = level


def iqist(path, omega, columns):
    with open(path, "w") as file:
        for index, values in enumerate(columns.T, 1):
            rows = np.c_[
                np.full(len(omega), index), omega, values.real, values.imag, np.zeros((len(omega), 2))
            ]
            np.savetxt(file, rows, "%6d" + "%24.16f" * 5, footer="\n", comments="")


def alps_matrix(path, values):
    places = np.indices(values.shape).reshape(3, -1).T
    np.savetxt(path, np.c_[places, values.real.ravel(), values.imag.ravel()], ["%d"] * 3 + ["%.16e"] * 2)


def comctqmc(beta, functions, matrix, **others):
    entries = {key: {"real": list(each.real), "imag": list(each.imag)} for key, each in functions.items()}
    Path("hyb.json").write_text(json.dumps(entries))
    parameters = {"beta": beta, "hybridisation": {"functions": "hyb.json", "matrix": matrix}} | others
    Path("params.json").write_text(json.dumps(parameters))


def downfolded(matrix, size, omega):
    green = np.linalg.inv(1j * omega[:, None, None] * np.eye(len(matrix) - size) - matrix[size:, size:])
    return matrix[:size, :size] + matrix[:size, size:] @ green @ matrix[size:, :size]


def pomerol(path, orbitals, omega):
    """Δ of each spin from h0.in: impurity ↑, impurity ↓, bath ↑, bath ↓. No term may flip a spin."""
    row, column, real, imaginary = np.loadtxt(path, unpack=True)
    matrix = np.zeros((int(row.max()) + 1,) * 2, complex)
    matrix[row.astype(int), column.astype(int)] = real + 1j * imaginary
    levels, odd = divmod(len(matrix) - 2 * orbitals, 2)
    spin = np.repeat([0, 1, 0, 1], [orbitals, orbitals, levels, levels])
    assert not odd and not matrix[spin == 0][:, spin == 1].any()
    return [downfolded(matrix[spin == which][:, spin == which], orbitals, omega) for which in (0, 1)]


def edipack_input(advice):
    return {
        key: int(value) if value.isdigit() else value
        for key, value in re.findall(r"\b([A-Z_]+)=(\w+)", advice)
    }


def edipack_levels(path, given, omega):
    """Δ of each spin from a `normal` or `hybrid` bath, with the sizes of EDIpack's input `given`."""
    orbitals, spins = given["NORB"], given["NSPIN"]
    rows = np.loadtxt(Path(path).read_text().splitlines()[1:], comments=None, ndmin=2)
    assert len(rows) == given["NBATH"]
    z = 1j * omega[:, None]
    if given["BATH_TYPE"] == "normal":
        e, v = rows.reshape(-1, spins, orbitals, 2).T
        return [
            (v[:, s] ** 2 / (z[..., None] - e[:, s])).sum(-1)[..., None] * np.eye(orbitals)
            for s in range(spins)
        ]
    rows = rows.reshape(-1, spins, 1 + orbitals)
    return [
        np.einsum("nl,la,lb->nab", 1 / (z - rows[:, s, 0]), rows[:, s, 1:], rows[:, s, 1:])
        for s in range(spins)
    ]


def edipack_replicas(path, given, omega):
    """Δ as EDIpack builds it from a `replica` or `general` bath and its hbasis.restart."""
    superc = given["ED_MODE"] == "superc"
    width = given["NORB"] * given["NSPIN"]
    lines = Path(path).read_text().splitlines()
    count, rows = int(lines[1]), np.loadtxt(lines[2 : 2 + given["NBATH"]], ndmin=2)
    basis_text = Path(path).with_name("hbasis.restart").read_text()
    assert int(basis_text.split()[0]) == count
    pairs = np.array(re.findall(r"\(([^,]+),([^)]+)\)", basis_text), float)
    size = width * (1 + superc)
    basis = (pairs @ [1, 1j]).reshape(count, size, size)
    assert rows.shape[1] == count + (1 if given["BATH_TYPE"] == "replica" else width)
    delta = 0
    for row in rows:
        coupling = np.diag(row[:-count] * np.ones(width))
        coupling = np.kron(np.diag([1, -1]), coupling) if superc else coupling
        resolvent = np.linalg.inv(
            1j * omega[:, None, None] * np.eye(size) - np.tensordot(row[-count:], basis, 1)
        )
        delta = delta + coupling @ resolvent @ coupling
    return delta


def edipack_superconductor(path, given, omega):
    """The normal and the anomalous Δ from a `normal` or `hybrid` bath with ED_MODE=superc."""
    orbitals = given["NORB"]
    rows = np.loadtxt(Path(path).read_text().splitlines()[1:], comments=None, ndmin=2)
    assert len(rows) == given["NBATH"]
    if given["BATH_TYPE"] == "normal":
        e, d, v = rows.reshape(-1, 3).T
        v = v[:, None] * np.tile(np.eye(orbitals), (len(rows), 1))
    else:
        e, d, v = rows[:, 0], rows[:, 1], rows[:, 2:]
    denominator = omega[:, None] ** 2 + e**2 + d**2
    tops = -(1j * omega[:, None] + e), d
    return [np.einsum("nl,la,lb->nab", top / denominator, v, v) for top in tops]
