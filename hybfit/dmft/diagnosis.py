"""What is wrong with the end of a loop, judged against the model and not only against the last Δ."""

import numpy as np

from hybfit.advice import remedies
from hybfit.caller import is_given
from hybfit.core.arrays import Array, norm
from hybfit.core.results import Fit, Notice
from hybfit.dmft.lattice import Hubbard

# The impurity's and the lattice's densities may differ by this much.
DENSITY_MISMATCH = 0.01
# A symmetry is kept if Δ changes under it by less than this share, or a twentieth of the fit's error.
KEPT = 1e-3


def model_symmetries(model: Hubbard, fit: Fit, is_half_filled: bool) -> tuple[dict[str, bool], list[Notice]]:
    """Once a bath has broken a symmetry the next Δ lacks it too, so the fit alone finds nothing amiss."""
    delta = fit.bath(1j * np.geomspace(fit.omega[fit.omega > 0][0], fit.omega[-1], 16))
    signs = 1 - 2 * (model.positions.sum(axis=1) % 2)
    images: dict[str, list[Array]] = {
        "particle-hole": [-np.outer(signs, signs) * delta.conj()] * (is_half_filled and not model.tp),
        "orbital permutations": [delta[:, each][:, :, each] for each in model.reflections()],
    }
    gaps = {
        name: max(norm(each - delta) for each in found) / (2 * norm(delta))
        for name, found in images.items()
        if found
    }
    kept = {name: gap <= max(KEPT, 0.05 * fit.relative_error) for name, gap in gaps.items()}
    lost = ", ".join(f"{name} (by {gap:.1e})" for name, gap in gaps.items() if not kept[name])
    message = (
        f"The model has symmetries that the bath breaks: {lost}. The result may be that of another model."
        + remedies(
            f"choose a size that fills whole multiplets, such as a multiple of {2 * model.boundary} sites",
            "add --symmetry ph" * (not kept.get("particle-hole", True)),
        )
    )
    return kept, [Notice("symmetry-broken", message)] * bool(lost)


def density_warning(impurity: float, lattice: float) -> list[Notice]:
    message = (
        f"The impurity's density is {impurity:.4f}, but the lattice's {lattice:.4f}: the bath follows Δ too "
        "coarsely near ω = 0."
    ) + remedies("use a larger bath", "use a finer --grid", "leave out --grid" * is_given("grid"))
    return [Notice("density-mismatch", message)] * (abs(impurity - lattice) > DENSITY_MISMATCH)


def noise_warning(noise: float | None, size_option: str | None) -> list[Notice]:
    if noise is None:
        return []
    message = (
        f"The loop has stopped at its solver's noise: Δ wanders by {noise:.1e} from one iteration to the "
        "next, and more of them would not help."
    ) + remedies(f"raise --{size_option} for more digits" if size_option else "")
    return [Notice("solver-noise", message)]
