"""hybfit in place of the bath fit of DCore's solvers `scipy/sparse`, `pomerol` and `HPhi`.

In a script, call `install` before DCore runs. In a shell, this module takes the place of the command `dcore`,
with the same arguments::

    python -m hybfit.interop.dcore input.ini …
"""

import sys
from collections import deque
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Unpack

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm, numeric
from hybfit.core.bath import Bath
from hybfit.core.grids import matsubara
from hybfit.core.limits import real_number, whole_number
from hybfit.core.results import Fit
from hybfit.errors import InputError
from hybfit.interop.blocks import BlockOptions, Levels, Wanted, fit_blocks, orbitals_by_block, starts_from
from hybfit.interop.common import (
    SizeName,
    load_partner,
    needs_level,
    no_effect,
    warn_once,
    with_offset_advice,
)
from hybfit.io.codes.triqs import Function, Mesh, as_part, check_shapes, common_mesh

__all__ = ["extract_bath_params", "install"]

# DCore's default for the tolerance of its minimiser.
DEFAULT_GTOL = 1e-5
# The installed fit remembers this many baths, which is more than a model has inequivalent shells.
REMEMBERED_BATHS = 32
# It tells which shell a Δ belongs to by this many of the lowest frequencies.
COMPARED_FREQUENCIES = 16
# A constant in DCore's Δ is what its fit of the tail of G₀ has missed of the level.
OFFSET_ADVICE = "raise n_iw, since DCore takes the impurity's level from the highest frequencies"


def extract_bath_params(
    delta_iw: Any,
    beta: float,
    block_names: Sequence[str],
    n_bath: int,
    ph_symmetric: bool = False,
    n_fit: int | None = None,
    fit_gtol: float | None = None,
    verbose: bool = False,
    **options: Unpack[BlockOptions],
) -> tuple[Array, Array]:
    """Fit a bath of `n_bath` sites to each block of Δ, with the arguments and results of DCore's function.

    The model is Δ_ab(z) = Σ_l hyb[a, l] conj(hyb[b, l]) / (z − eps[l]). Where fewer sites are enough,
    uncoupled ones fill the arrays. Each kind of warning goes to Python's `warnings`, once.

    Parameters
    ----------
    delta_iw : BlockGf
        Each block has `data` of shape (frequencies, orbitals, orbitals), on both signs of the Matsubara
        frequencies. The positive ones are fitted.
    beta : float
        The inverse temperature.
    block_names : list of str
        The blocks, in the order of the result.
    n_bath : int
        The number of sites for each block.
    ph_symmetric : bool
        Whether the energies come in pairs ±ε. As in DCore, the couplings stay free. With a cost, a weight
        or a symmetry among the `options`, they are symmetric too.
    n_fit : int, optional
        The number of random starts, which come on top of the search.
    fit_gtol : float, optional
        It steers DCore's minimiser. Any value but DCore's default gets a warning.
    verbose : bool
        Whether to print the bath.
    **options
        Options of `hybfit.fit`, such as ``cost="self-energy"``. `init` also takes an earlier result
        ``(eps, hyb)``, whose order and signs are then kept.

    Returns
    -------
    eps : array of shape (blocks × n_bath,)
        The energies, block by block.
    hyb : array of shape (all orbitals, blocks × n_bath)
        The couplings, as a block-diagonal matrix. They are complex only if the data need it.

    Examples
    --------
    One site follows this Δ exactly, so the second is uncoupled:

    >>> from types import SimpleNamespace
    >>> import numpy as np
    >>> z = 1j * (2 * np.arange(-50, 50) + 1) * np.pi / 10
    >>> block = SimpleNamespace(data=0.25 / (z[:, None, None] + 1))
    >>> eps, hyb = extract_bath_params({"up": block, "down": block}, 10.0, ["up", "down"], 2)
    >>> eps[[0, 2]].round(6).tolist(), hyb.round(6).tolist()
    ([-1.0, -1.0], [[0.5, 0.0, 0.0, 0.0], [0.0, 0.0, 0.5, 0.0]])
    """
    from scipy.linalg import block_diag

    count = whole_number("n_bath", n_bath, least=0, limit="sites")
    function = _as_function(delta_iw, beta, block_names)
    keywords: dict[str, Any] = dict(options)
    if n_fit is not None:
        keywords.setdefault("starts", n_fit)
    starts = _starts(keywords.pop("init", None), function.sizes, count)
    wanted = Wanted(SizeName("n_bath"), count, paired=bool(ph_symmetric))
    results, notices = fit_blocks(function, wanted, starts, keywords)
    if count and fit_gtol not in (None, DEFAULT_GTOL):
        notices.append(no_effect("fit_gtol", "hybfit always descends to the minimum"))
    warn_once(with_offset_advice(notices, OFFSET_ADVICE))
    eps = np.concatenate([levels.energies for levels in results])
    hyb = block_diag(*(levels.couplings.T for levels in results))
    if verbose:
        print("The bath from hybfit, with a row for each site: its energy, and its couplings.")
        print(np.array2string(np.column_stack([eps, hyb.T]), precision=5, suppress_small=True))
    return eps, hyb


def install(*, verbose: bool = False, **options: Unpack[BlockOptions]) -> None:
    """Make each of DCore's solvers fit its bath with hybfit, for the rest of this process.

    Each fit starts from the last bath of the same shell, and keeps the order and the signs of its sites.

    Parameters
    ----------
    verbose : bool
        Whether to print each bath.
    **options
        Options of `extract_bath_params` for every fit, such as ``cost="self-energy"``. A cost that needs the
        impurity's level gets it from the solver.

    Examples
    --------
    >>> from dcore.dcore import dcore  # doctest: +SKIP
    >>> install(cost="self-energy")  # doctest: +SKIP
    >>> dcore("input.ini")  # doctest: +SKIP
    """
    load_partner("dcore.impurity_solvers", "DCore", "run pip install dcore 'dcorelib<1' 'numpy<2' mpich")
    fitter = _LoopFitter({"verbose": verbose, **options})
    # Each solver has imported the function by name, so each of their modules needs the new one.
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "dcore" and hasattr(module, "extract_bath_params"):
            vars(module)["extract_bath_params"] = fitter
            if needs_level(options) and hasattr(module, "extract_H0"):
                vars(module)["extract_H0"] = fitter.noting_level(module.extract_H0)


class _LoopFitter:
    """`extract_bath_params` with fixed options, and with a start from the earlier calls.

    DCore fits its inequivalent shells in turn and does not say which one it is at, so the start is the bath
    of the most similar Δ.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        self.history: deque[tuple[Array, tuple[Array, Array]]] = deque(maxlen=REMEMBERED_BATHS)
        self.level: Array | None = None

    def noting_level(self, extract_h0: Callable[..., Array]) -> Callable[..., Array]:
        """DCore's `extract_H0`, which each solver calls for h − μ just before it fits."""

        def noting(*arguments: Any, **keywords: Any) -> Array:
            self.level = extract_h0(*arguments, **keywords)
            return self.level

        return noting

    def __call__(
        self,
        delta_iw: Any,
        beta: float,
        block_names: Sequence[str],
        n_bath: int,
        *others: Any,
        **keywords: Any,
    ) -> tuple[Array, Array]:
        function = _as_function(delta_iw, beta, block_names)
        sample = function.as_blockwise()[:COMPARED_FREQUENCIES].dense()
        earlier = [
            (norm(known - sample), bath)
            for known, bath in self.history
            if known.shape == sample.shape and len(bath[0]) == len(block_names) * n_bath
        ]
        if earlier:
            keywords["init"] = min(earlier, key=lambda entry: entry[0])[1]
        if self.level is not None and "level" not in self.options:
            keywords["level"], self.level = self.level, None
        eps, hyb = extract_bath_params(
            delta_iw, beta, block_names, n_bath, *others, **(self.options | keywords)
        )
        self.history.appendleft((sample, (eps.copy(), hyb.copy())))
        return eps, hyb


def _as_function(delta_iw: Any, beta: float, block_names: Sequence[str]) -> Function:
    """As in DCore, the upper half of the values lies on the positive frequencies, which follow from β."""
    beta = real_number("beta", beta, above=1e-30)
    blocks = {name: delta_iw[name].data for name in block_names}
    parts = [as_part(values[len(values) // 2 :], f"block {name}") for name, values in blocks.items()]
    if not parts:
        raise InputError("Δ must have at least one block", code="invalid-data")
    check_shapes([part.shape for part in parts], len(parts), "Δ")
    meshes = [Mesh("ImFreq", matsubara(beta, len(part)), beta) for part in parts]
    return Function(common_mesh(meshes, "Δ"), list(block_names), parts)


def _starts(init: Any, sizes: list[int], count: int) -> list[Levels | None]:
    if init is None:
        return [None for _ in sizes]
    if isinstance(init, Bath | Fit):
        return starts_from(init, sizes, count)
    shapes = [(len(sizes) * count,), (sum(sizes), len(sizes) * count)]
    if not isinstance(init, tuple | list) or [np.shape(part) for part in init] != shapes:
        raise InputError(
            f"{spell('init')} must be a Bath, a Fit, or a pair (eps, hyb) "
            f"of the shapes {shapes[0]} and {shapes[1]}",
            code="invalid-option",
        )
    eps, hyb = numeric(init[0], "eps", real=True), numeric(init[1], "hyb")
    starts: list[Levels | None] = []
    for number, orbitals in enumerate(orbitals_by_block(sizes)):
        sites = slice(number * count, (number + 1) * count)
        starts.append(Levels(eps[sites], hyb[orbitals, sites].T))
    return starts


if __name__ == "__main__":
    install(verbose=True)
    import_module("dcore.dcore").run()
