"""hybfit in place of TRIQS's `discretize_bath`, and a bath as an operator of TRIQS.

In an existing script, change one line::

    from hybfit.interop.triqs import discretize_bath  # was: from triqs.gf.tools import discretize_bath
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hybfit.core.arrays import Array, numeric, outer
from hybfit.core.bath import Bath
from hybfit.core.limits import real_number, whole_number
from hybfit.core.results import Fit
from hybfit.errors import InputError, Remedy
from hybfit.interop.blocks import BlockOptions, Levels, Wanted, fit_blocks, orbitals_by_block, starts_from
from hybfit.interop.common import SizeName, no_effect, warn_once
from hybfit.io.codes.triqs import MESH_AXES, Function, Mesh, as_function, members
from hybfit.io.imaginary_time import dlr_of_levels, kernel, legendre_of_levels
from hybfit.options.fitting import Axis

__all__ = ["discretize_bath", "hamiltonian"]

# TRIQS's default for the tolerance of its minimiser.
DEFAULT_TOL = 1e-15


class TriqsOptions(BlockOptions, total=False):
    """With the options of `hybfit.fit` for G₀ and for the real axis."""

    kind: Literal["delta", "weiss", "inverse-weiss"]
    eta: float | None
    beta: float | None
    axis: Axis
    broadening: float | None
    window: str | tuple[float, float] | None


def discretize_bath(
    delta: Any = None,
    Nb: int | None = None,
    eps0: ArrayLike | list[Any] | None = None,
    V0: ArrayLike | list[Any] | None = None,
    tol: float | None = None,
    maxiter: float | None = None,
    cmplx: bool | None = None,
    method: Literal["BFGS", "basinhopping", "Nelder-Mead"] | None = None,
    *,
    delta_in: Any = None,
    **options: Unpack[TriqsOptions],
) -> tuple[Any, Any, Any]:
    """Fit a bath of `Nb` sites to each block of Δ, with the arguments and results of TRIQS's function.

    The model is Δ_ab(z) = Σ_l V[a, l] conj(V[b, l]) / (z − eps[l]). Where fewer sites are enough, uncoupled
    ones fill the arrays. Each kind of warning goes to Python's `warnings`, once.

    Parameters
    ----------
    delta : Gf, BlockGf or Block2Gf
        The hybridization, on any mesh that `hybfit.read` takes. It is not changed. A ``Block2Gf`` is fitted
        as one matrix.
    Nb : int
        The number of sites for each block.
    eps0 : array of shape (Nb,), or a list with one for each block, optional
        Energies to start from. A single number, TRIQS's guess of the bandwidth, is not needed, since the
        search covers every scale.
    V0 : array of shape (orbitals, Nb), or a list with one for each block, optional
        The couplings that go with `eps0`. The result keeps the order and signs of such a start, so that a
        loop can mix the two. A poor start does not trap the fit.
    tol, method : optional
        They steer TRIQS's minimiser. Any value but TRIQS's default gets a warning.
    maxiter : int, optional
        The limit on the iterations of one refinement.
    cmplx : bool, optional
        False forces real couplings, and True returns complex arrays. By default they are complex only if
        the data are so beyond their noise.
    delta_in : optional
        TRIQS's name for `delta`.
    **options
        Options of `hybfit.fit`, such as ``cost="self-energy"`` or ``symmetry="ph"``.

    Returns
    -------
    V : array of shape (orbitals, Nb), or for a BlockGf a list of them
        The couplings.
    eps : array of shape (Nb,), or for a BlockGf a list of them
        The energies. They rise, unless they follow the order of a start with `V0`.
    delta_disc : like `delta`
        Δ of these sites on the same mesh, without any constant. On the real axis it has the broadening
        `eta`, or without one that of a step of the mesh.

    Examples
    --------
    >>> from triqs.gf import Gf, MeshImFreq, SemiCircular  # doctest: +SKIP
    >>> delta = Gf(mesh=MeshImFreq(20.0, "Fermion", 200), target_shape=[1, 1])  # doctest: +SKIP
    >>> delta << 0.25 * SemiCircular(1.0)  # doctest: +SKIP
    >>> V, eps, delta_disc = discretize_bath(delta, 5)  # doctest: +SKIP
    >>> V.shape, eps.shape  # doctest: +SKIP
    ((1, 5), (5,))
    """
    green = delta_in if delta is None else delta
    count = whole_number("Nb", Nb, least=0, limit="sites")
    function = as_function(green)
    if function.mesh.statistics != "fermion":
        raise InputError("the Green's function is bosonic, and the sites are fermions", code="invalid-data")
    keys = [key for key, _ in members(green)]
    is_block_gf = keys != [""] and not isinstance(keys[0], tuple)
    blocks = function
    if not is_block_gf:
        blocks = Function(function.mesh, [""], [function.as_blockwise().dense()])
    keywords: dict[str, Any] = dict(options)
    if maxiter is not None:
        keywords["maxiter"] = int(real_number("maxiter", maxiter, least=0))
    if cmplx is not None and not cmplx:
        keywords["real"] = True
    unused = []
    if tol not in (None, DEFAULT_TOL):
        unused.append(no_effect("`tol`", "hybfit always descends to the minimum"))
    if method not in (None, "BFGS"):
        unused.append(no_effect("`method`", "hybfit has a global search of its own"))

    init = keywords.pop("init", None)
    if init is not None:
        starts = starts_from(init, blocks.sizes, count)
    else:
        energies, couplings = (_by_block(given, len(blocks.names), is_block_gf) for given in (eps0, V0))
        starts = [_start(*given, count) for given in zip(energies, couplings, blocks.sizes, strict=True)]
        if any(start is None and np.ndim(own) for start, own in zip(starts, couplings, strict=True)):
            unused.append(no_effect("V0", "eps0 gives no energies for its sites"))
    results, notices = fit_blocks(blocks, Wanted(SizeName("Nb"), count), starts, keywords)
    warn_once([*unused, *notices])

    all_couplings = [
        np.array(levels.couplings.T, complex if cmplx else None, order="C") for levels in results
    ]
    all_energies = [levels.energies for levels in results]
    values = [_on_mesh(levels, function.mesh, options.get("eta")) for levels in results]
    delta_disc = _filled_like(green, function, values)
    if is_block_gf:
        return all_couplings, all_energies, delta_disc
    return all_couplings[0], all_energies[0], delta_disc


def hamiltonian(fit_or_bath: Fit | Bath) -> tuple[Any, list[tuple[str, int]]]:
    """The one-body Hamiltonian of impurity and bath as an ``Operator``, and its fundamental operators.

    The impurity's operators have the blocks and indices of the Green's function that was fitted, as in
    ``c("up", 0)``. Orbitals that came without a block are in that of their spin, or else in the block "0".
    Each site of the bath continues the indices of the block to which it couples most. The impurity's own
    terms are the bath's offset, which holds h − μ if G₀ was fitted or `level` was given.

    Parameters
    ----------
    fit_or_bath : Fit or Bath

    Returns
    -------
    operator : triqs.operators.Operator
        Σ_ij h_ij c†_i c_j, with h from `Bath.hamiltonian`. Add the interaction to it.
    fundamental_operators : list of (block, index)
        The impurity's orbitals, and then the sites, as ``triqs.atom_diag.AtomDiag`` takes them.

    Examples
    --------
    >>> import hybfit
    >>> bath = hybfit.Bath([-1.0, 1.0], [[0.5, 0], [0, 0.5]], orbitals=("up:0", "down:0"))
    >>> operator, fundamental_operators = hamiltonian(bath)  # doctest: +SKIP
    >>> fundamental_operators  # doctest: +SKIP
    [('up', 0), ('down', 0), ('up', 1), ('down', 1)]
    """
    bath = fit_or_bath.bath if isinstance(fit_or_bath, Fit) else fit_or_bath
    if not isinstance(bath, Bath):
        raise InputError(f"expected a Fit or a Bath, not {type(bath).__name__}", code="invalid-input")
    try:
        from triqs.operators import Operator, c, c_dag
    except ImportError:
        raise InputError(
            "an operator needs TRIQS, which is not installed",
            Remedy.other("use bath.hamiltonian() for the same as a matrix"),
            code="missing-package",
        ) from None
    indices, matrix = _operator_indices(bath), bath.hamiltonian()
    operator = Operator()
    for row, column in zip(*np.nonzero(matrix), strict=True):
        operator += matrix[row, column].item() * c_dag(*indices[row]) * c(*indices[column])
    return operator, indices


def _operator_indices(bath: Bath) -> list[tuple[str, int]]:
    """The block and index of each orbital, and then of each site."""
    indices = []
    unnamed = Counter[str]()
    for name, spin in zip(bath.orbitals, bath.spins, strict=True):
        block, _, index = name.rpartition(":")
        if not index.isdecimal():
            indices.append((name, 0))
        elif block:
            indices.append((block, int(index)))
        else:
            block = spin or "0"
            indices.append((block, unnamed[block]))
            unnamed[block] += 1
    if len(set(indices)) < len(indices):
        raise InputError(
            f"the orbitals {', '.join(bath.orbitals)} have no distinct names", code="unsupported-bath"
        )
    for strongest in np.abs(bath.couplings).argmax(axis=1):
        block = indices[strongest][0]
        indices.append((block, 1 + max(index for other, index in indices if other == block)))
    return indices


def _by_block(given: Any, count: int, is_block_gf: bool) -> list[Any]:
    """As in TRIQS, a list has an entry for each block, and anything else holds for all."""
    if not (is_block_gf and isinstance(given, list)):
        return [given for _ in range(count)]
    if len(given) < count:
        raise InputError(
            f"a list of starts needs one for each of the {count} blocks, not {len(given)}",
            code="invalid-option",
        )
    return given[:count]


def _start(eps0: Any, V0: Any, orbitals: int, count: int) -> Levels | None:
    """The start of one block. Single numbers only tell TRIQS where to guess, so they are none."""
    if np.ndim(eps0) == 0:
        return None
    energies = numeric(eps0, "eps0", real=True)
    if energies.shape != (count,):
        raise InputError(f"eps0 must have the shape ({count},), not {energies.shape}", code="invalid-option")
    if np.ndim(V0) == 0:
        return Levels(np.sort(energies), np.zeros((count, orbitals)))
    couplings = numeric(V0, "V0")
    if couplings.shape != (orbitals, count):
        raise InputError(
            f"V0 must have the shape ({orbitals}, {count}), not {couplings.shape}", code="invalid-option"
        )
    return Levels(energies, couplings.T)


def _on_mesh(levels: Levels, mesh: Mesh, eta: float | None) -> Array:
    """Δ of the sites as a function on this mesh holds it, of shape (points, orbitals, orbitals)."""
    energies, couplings = levels.energies[levels.coupled], levels.couplings[levels.coupled]
    return np.tensordot(_unit_levels(energies, mesh, eta), outer(couplings), axes=1)


def _unit_levels(energies: Array, mesh: Mesh, eta: float | None) -> Array:
    """A level of unit weight at each energy, of shape (points, energies)."""
    points = mesh.points
    if MESH_AXES[mesh.kind] == "real":
        z = points + 1j * (eta or np.ptp(points) / (len(points) - 1))
        return np.asarray(1 / (z[:, None] - energies))
    assert mesh.beta is not None
    if mesh.kind == "ImTime":
        return kernel(points / mesh.beta, mesh.beta * energies)
    if mesh.kind == "DLRImTime":
        return kernel(points, mesh.beta * energies)
    if mesh.kind == "Legendre":
        return legendre_of_levels(mesh.beta * energies, len(points), mesh.beta)
    if mesh.kind == "DLR":
        return dlr_of_levels(energies, points, mesh.beta, mesh.nodes)
    return np.asarray(1 / (1j * points[:, None] - energies))


def _filled_like(green: Any, function: Function, values: list[Array]) -> Any:
    """A copy of `green`, with the `values` of each of its blocks, or of the whole for a `Block2Gf`."""
    result = (
        {key: block.copy() for key, block in green.items()} if isinstance(green, Mapping) else green.copy()
    )
    orbitals = dict(zip(function.names, orbitals_by_block(function.sizes), strict=True))
    for number, (key, block) in enumerate(members(result)):
        if isinstance(key, tuple):
            part = values[0][:, orbitals[str(key[0])], orbitals[str(key[1])]]
        else:
            part = values[number]
        part = part.reshape(block.data.shape)
        block.data[...] = part if np.iscomplexobj(block.data) else part.real
    return result
