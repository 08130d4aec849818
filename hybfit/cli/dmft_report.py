"""A DMFT run in words, and as the key `dmft` of its bath."""

from typing import TYPE_CHECKING, Any

from hybfit.cli.report import Rows, counted, show_fit
from hybfit.core.results import Fit
from hybfit.remedies import Remedy, with_remedies

if TYPE_CHECKING:
    from hybfit.dmft import Hubbard, State

# A spectrum whose G may be off by more than this is worth a word.
ROUGH_SPECTRUM = 0.05


def model_label(model: "Hubbard") -> str:
    if model.lattice == "bethe":
        return f"Bethe lattice, U = {model.U:g}, mu = {model.mu:g}"
    cluster = f"{model.cluster[0]}x{model.cluster[1]} cluster"
    if model.lattice != "square":
        cluster += f" of the {model.lattice}"
    return f"{cluster}, U = {model.U:g}, mu = {model.mu:g}, tp = {model.tp:g}"


def progress_line(entry: dict[str, Any], with_mu: bool, seconds: float) -> str:
    """One entry of the history."""
    columns = [
        f"iteration {entry['iteration']:3d}",
        f"change {entry['change']:.2e}",
        f"fit error {entry['error']:.3e}",
        f"density {entry['density']:.5f}",
        f"double occupancy {entry['double_occupancy']:.5f}",
    ]
    if with_mu:
        columns.append(f"mu {entry['mu']:.5f}")
    if entry.get("held") and "electrons" in entry:
        columns.append(f"held at {entry['electrons']} electrons")
    return "   ".join([*columns, f"{seconds:.1f} s"])


def outcome(state: "State") -> dict[str, Any]:
    """The key `dmft`. What a solver does not say is null."""
    solution = state.solution
    return {
        "converged": state.converged,
        "noise": state.noise,
        "iterations": len(state.history),
        "history": list(state.history),
        "mu": state.model.mu,
        "density": solution.density,
        "lattice_density": state.lattice_density,
        "double_occupancy": solution.double_occupancy,
        "energy": getattr(solution, "energy", None),
        "solver": {name: getattr(solution, name, None) for name in ("name", "size", "error")},
    }


def show_run(state: "State", written: Fit, advice: list[str], quiet: bool) -> None:
    """The summary and the warnings. `written` is the fit as the first output holds it."""
    spectrum_error = getattr(state.solution, "spectrum_error", 0)
    if spectrum_error > ROUGH_SPECTRUM:
        finding = f"Near the real axis G may be off by {spectrum_error:.1g}."
        advice = [*advice, with_remedies(finding, [Remedy.increase("broadening")])]
    show_fit(written, _rows(state), advice, quiet, None if state.converged else _why_not_converged(state))


def _why_not_converged(state: "State") -> str:
    if any(warning.code == "sector-flip" for warning in state.fit.warnings):
        return "The loop has not converged, and was stopped early."
    return (
        f"The loop has not converged: Δ still changes by {state.history[-1]['change']:.1e}. "
        "Go on with --resume and more --iterations, or damp it with a --mixing under 1."
    )


def _rows(state: "State") -> Rows:
    if state.noise is not None:
        ending = "stopped at the solver's noise"
    elif state.converged:
        ending = "converged"
    else:
        ending = "not converged"
    solution = state.solution
    densities = (
        f"{solution.density:.6f}, double occupancy {solution.double_occupancy:.6f}; "
        f"density of the lattice {state.lattice_density:.6f}"
    )
    return [
        ("model", model_label(state.model)),
        ("loop", f"{ending} after {counted(len(state.history), 'iteration')}"),
        ("solver", _solver_in_words(solution)),
        ("density", densities),
    ]


def _solver_in_words(solution: Any) -> str:
    words = getattr(solution, "name", type(solution).__name__)
    if hasattr(solution, "size"):
        words += f" of size {solution.size:,}"
    if hasattr(solution, "energy"):
        words += f", energy {solution.energy:.6f}"
        if getattr(solution, "error", None):
            words += f", too high by about {solution.error:.1e}"
    return words
