"""`iterate`, which runs the self-consistency loop until it ends."""

import inspect
import os
from collections.abc import Iterator
from typing import Any

from numpy.typing import ArrayLike

from hybfit.api import fit
from hybfit.caller import called_with, spell
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.dmft.checkpoint import bath_in_checkpoint
from hybfit.dmft.diagnosis import with_diagnosis
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.impurity import Solver
from hybfit.dmft.iteration import Loop
from hybfit.dmft.sector_flips import keeps_flipping
from hybfit.dmft.solvers import make_solver
from hybfit.dmft.state import Restart, State
from hybfit.errors import InputError
from hybfit.io.native.baths import read_init
from hybfit.options.declaration import Path, documents
from hybfit.options.dmft import LoopOptions, SolverOptions
from hybfit.options.fitting import (
    FitOptions,
    GridOptions,
    SizeOptions,
    StartOptions,
    SymmetryOptions,
    WeightOptions,
)
from hybfit.remedies import Remedy

# Remedies name only the options of these groups, which suit a loop.
ADVISED_GROUPS = (
    SizeOptions,
    GridOptions,
    WeightOptions,
    SymmetryOptions,
    StartOptions,
    LoopOptions,
    SolverOptions,
)


@documents(SizeOptions, LoopOptions, SolverOptions)
def iterate(
    model: Hubbard,
    *,
    npoles: int | None = SizeOptions.npoles,
    nbath: int | None = SizeOptions.nbath,
    tol: float | None = SizeOptions.tol,
    density: float | None = LoopOptions.density,
    mixing: float | None = LoopOptions.mixing,
    iterations: int = LoopOptions.iterations,
    convergence: float = LoopOptions.convergence,
    impurity_solver: str | None = SolverOptions.impurity_solver,
    determinants: int | None = SolverOptions.determinants,
    bond_dimension: int | None = SolverOptions.bond_dimension,
    solver: Solver | None = None,
    grid: str | ArrayLike | None = GridOptions.grid,
    init: Bath | Fit | Path | ArrayLike | Restart | None = StartOptions.init,
    **options: Any,
) -> Iterator[State]:
    """Run cluster DMFT at T = 0, and yield the state after each iteration.

    Give exactly one size of the bath: `nbath`, `tol` or `npoles`.

    Parameters
    ----------
    model : Hubbard
        The lattice model and its cluster.
    {options}
    solver : Solver, optional
        An impurity solver as an object, in place of the three options above. It may be your own.
    grid : str or array of shape (frequencies,), optional
        The imaginary frequencies of the fit. By default an insulator gets "linear:0:40:50", and a metal
        60 logarithmic points from 0.02 to 40.
    init : Bath, Fit, path or list of float, optional
        The first bath, a checkpoint that holds it, or the energies from which the first fit starts.
    **options
        Further options of `hybfit.fit`, such as `weight` and `symmetry`.

    Yields
    ------
    State
        The last one is `converged`, unless the loop has given up. Its `fit.warnings` judge the whole run.

    Raises
    ------
    InputError
        If the options cannot be used, or the model is too large for the solver.

    Examples
    --------
    On the Bethe lattice at U = 2t, the numerical renormalization group has a double occupancy of 0.167:

    >>> from hybfit.dmft import Hubbard, iterate
    >>> *_, state = iterate(Hubbard((1, 1), U=2, lattice="bethe"), nbath=5)
    >>> state.converged, round(state.solution.double_occupancy, 3)
    (True, 0.167)
    """
    arguments = locals()
    size = SizeOptions.picked_from(arguments)
    loop_options = LoopOptions.picked_from(arguments)
    solver_options = SolverOptions.picked_from(arguments)
    given = size.given | loop_options.given | solver_options.given | options | {"grid": grid, "init": init}
    offered = {name for group in ADVISED_GROUPS for name in group.names()}
    if solver is not None:
        offered -= set(SolverOptions.names())

    # The caller is marked anew for each iteration, since the user's own code runs between them.
    with called_with(given, offered):
        _check_options_of_fit(options)
        solver = _chosen_solver(solver, solver_options)
        least_sites = _least_sites(model, size)
        if hasattr(solver, "check"):
            solver.check(model.size, least_sites)
        loop = Loop(model, solver, loop_options, grid, size.given | options)
        start = _first_start(loop, init)
    while True:
        with called_with(given, offered):
            state = loop.step(start)
            is_last = state.converged or len(state.history) >= iterations or keeps_flipping(state.history)
            if is_last:
                state = with_diagnosis(state, loop.has_particle_hole)
        yield state
        if is_last:
            return
        start = state.restart


def _check_options_of_fit(options: dict[str, Any]) -> None:
    """A misspelt option would otherwise show only after the first impurity has been solved."""
    for name in options:
        if name not in inspect.signature(fit).parameters:
            raise InputError(f"this call has no option {name!r}", code="invalid-option")
    FitOptions.picked_from(options)


def _chosen_solver(solver: Solver | None, options: SolverOptions) -> Solver:
    if solver is None:
        return make_solver(options)
    if options.given:
        raise InputError(
            f"give a {spell('solver')}, or else its name and size, but not both", code="conflicting-options"
        )
    return solver


def _least_sites(model: Hubbard, size: SizeOptions) -> int:
    """The sites that the bath will have. To a tolerance it has at least one pole's."""
    if size.npoles is not None:
        return size.npoles * model.bands.boundary
    if size.nbath is not None:
        return size.nbath
    if size.tol is not None:
        return model.bands.boundary
    choices = [Remedy.use(**{option: ...}) for option in SizeOptions.names()]
    raise InputError("the loop needs one size of the bath", *choices, code="missing-option")


def _first_start(loop: Loop, init: Any) -> Restart:
    if isinstance(init, Restart):
        return init
    if isinstance(init, str | os.PathLike):
        init = bath_in_checkpoint(init) or read_init(init)
    if isinstance(init, Fit):
        init = init.bath
    if isinstance(init, Bath):
        return loop.start_from_bath(init)
    return loop.start_from_model(init)
