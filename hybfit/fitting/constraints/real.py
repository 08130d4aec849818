"""--real: real couplings, and so Δ = Δᵀ."""

from dataclasses import replace

from hybfit.core.results import Notice
from hybfit.fitting.constraints.protocol import Evidence, Structure

# A loss under this, or under twice the noise of the data, is no loss.
HARMLESS = 1e-6


def impose(structure: Structure, evidence: Evidence) -> Structure:
    loss = Structure(structure.orbital_basis, real=True).loss(
        evidence.delta.on(structure.pattern or evidence.delta.pattern)
    )
    if loss <= HARMLESS or loss <= 2 * evidence.noise:
        return replace(structure, real=True)
    message = (
        f"The data are complex, with Δ ≠ Δᵀ, so --real leaves a relative error of at least {loss:.2g}. "
        "Leave it out if the solver takes complex couplings."
    )
    warnings = (*structure.warnings, Notice("forced-real", message))
    return replace(structure, real=True, warnings=warnings, causes=(*structure.causes, "--real"))
