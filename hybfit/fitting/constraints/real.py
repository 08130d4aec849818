"""Real couplings, and so Δ = Δᵀ."""

from dataclasses import replace

from hybfit.caller import spell
from hybfit.core.results import Notice
from hybfit.fitting.constraints.structure import Evidence, Structure
from hybfit.remedies import Remedy

# A loss under this, or under twice the noise of the data, is no loss.
HARMLESS = 1e-6


def impose(structure: Structure, evidence: Evidence) -> Structure:
    fitted_elements = evidence.delta.on(structure.pattern or evidence.delta.pattern)
    loss = Structure(structure.orbital_basis, real=True).loss(fitted_elements)
    if loss <= HARMLESS or loss <= 2 * evidence.noise:
        return replace(structure, real=True)
    option = spell("real", True)
    warning = Notice.of(
        "forced-real",
        f"The data are complex, with Δ ≠ Δᵀ, so {option} leaves a relative error of at least {loss:.2g}.",
        Remedy.leave_out("real", note="if the solver takes complex couplings"),
    )
    warnings = (*structure.warnings, warning)
    return replace(structure, real=True, warnings=warnings, causes=(*structure.causes, option))
