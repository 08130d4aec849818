"""The warnings at the end of a loop. They judge the result against the model, not only against the last Δ."""

from dataclasses import replace

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.results import Fit, Notice
from hybfit.dmft.convergence import keeps_flipping
from hybfit.dmft.hubbard import Hubbard
from hybfit.dmft.solvers import SOLVERS
from hybfit.dmft.state import State
from hybfit.errors import Remedy

# The impurity's and the lattice's densities may differ by this much.
DENSITY_TOLERANCE = 0.01
# A symmetry is kept if Δ changes under it by less than this share of itself,
SYMMETRY_RTOL = 1e-3
# or by less than this share of the fit's error.
SYMMETRY_SHARE_OF_ERROR = 0.05
# A bath has a gap if its levels lie under the first of these shares of their root mean square,
DEEP_IN_GAP = 0.1
# or above the second.
GAP_EDGE = 0.3
# Levels in a gap that have less than this share of the weight are no quasiparticle peak that it resolves.
SPURIOUS_WEIGHT = 0.01
# Against flips of the particle number, the fit is to start at this frequency or at twice its present lowest.
LEAST_ADVISED_WMIN = 0.2


def with_diagnosis(state: State, has_particle_hole: bool) -> State:
    """The last state, whose fit then has the loop's warnings and the symmetries of the model.

    Once a bath has broken a symmetry the next Δ lacks it too, so the fit alone would find nothing amiss.
    """
    fit = state.fit
    asymmetries = _asymmetries(state.model, fit, has_particle_hole)
    allowed = max(SYMMETRY_RTOL, SYMMETRY_SHARE_OF_ERROR * fit.relative_error)
    broken = {name: asymmetry for name, asymmetry in asymmetries.items() if asymmetry > allowed}
    symmetries = dict(fit.symmetries)
    for name in asymmetries:
        symmetries[name] = name not in broken and fit.symmetries.get(name, True)

    warnings = list(fit.warnings)
    if broken:
        warnings = [warning for warning in warnings if warning.code != "symmetry-broken"]
        warnings.append(_symmetry_warning(state.model, broken))
    in_gap = _sites_in_gap(fit.bath, state.model.bands.boundary)
    if in_gap.any() and not any(warning.code == "spurious-level" for warning in warnings):
        warnings.append(_gap_warning(fit.bath, in_gap))
    if abs(state.solution.density - state.lattice_density) > DENSITY_TOLERANCE:
        warnings.append(_density_warning(state))
    if state.noise is not None:
        warnings.append(_noise_warning(state))
    if not state.converged and keeps_flipping(state.history):
        warnings.append(_flip_warning(state))
    return replace(state, fit=replace(fit, symmetries=symmetries, warnings=tuple(warnings)))


def _asymmetries(model: Hubbard, fit: Fit, has_particle_hole: bool) -> dict[str, float]:
    """For each symmetry of the model, the share of the bath's Δ that breaks it."""
    delta = fit.bath(1j * np.geomspace(fit.omega[fit.omega > 0][0], fit.omega[-1], 16))

    def asymmetry(image: Array) -> float:
        return norm(image - delta) / (2 * norm(delta))

    asymmetries = {}
    if has_particle_hole:
        sublattice = (-1) ** model.positions.sum(axis=1)
        asymmetries["particle-hole"] = asymmetry(-np.outer(sublattice, sublattice) * delta.conj())
    if model.reflections():
        images = [delta[:, order][:, :, order] for order in model.reflections()]
        asymmetries["orbital permutations"] = max(map(asymmetry, images))
    return asymmetries


def _symmetry_warning(model: Hubbard, broken: dict[str, float]) -> Notice:
    listed = ", ".join(f"{name} (by {asymmetry:.1e})" for name, asymmetry in broken.items())
    multiplet = 2 * model.bands.boundary
    remedies = [
        Remedy.other(f"choose a size that fills whole multiplets, such as a multiple of {multiplet} sites")
    ]
    if "particle-hole" in broken:
        remedies.append(Remedy.use(symmetry="ph"))
    return Notice.of(
        "symmetry-broken",
        f"The model has symmetries that the bath breaks: {listed}. The result may be that of another model.",
        *remedies,
    )


def _sites_in_gap(bath: Bath, boundary: int) -> Array:
    """A mask of the sites that an odd size has left in a gap.

    In a loop such a level gives the next Δ a small peak of its own, so the fit alone takes it for real.
    """
    weights = (bath.couplings**2).sum(axis=1)
    is_odd = bath.nbath % 2 == 1 or bath.nbath % (2 * boundary) == boundary
    if not is_odd or not weights.any():
        return np.zeros(bath.nbath, bool)
    distances = np.abs(bath.energies) / np.sqrt(np.average(bath.energies**2, weights=weights) or 1.0)
    is_deep = distances < DEEP_IN_GAP
    has_gap = (distances[~is_deep] > GAP_EDGE).all()
    if has_gap and weights[is_deep].sum() < SPURIOUS_WEIGHT * weights.sum():
        return is_deep
    return np.zeros(bath.nbath, bool)


def _gap_warning(bath: Bath, in_gap: Array) -> Notice:
    return Notice.of(
        "spurious-level",
        f"The bath has a gap up to |ε| = {np.abs(bath.energies[~in_gap]).min():.2g}, but its odd size "
        f"leaves a level in it, with |V|² = {(bath.couplings[in_gap] ** 2).sum():.2g}. In a loop such a "
        "level keeps itself alive, and makes an insulator look like a metal.",
        Remedy.other("use an even number of sites for each site of the cluster"),
    )


def _density_warning(state: State) -> Notice:
    return Notice.of(
        "density-mismatch",
        f"The impurity's density is {state.solution.density:.4f}, but the lattice's "
        f"{state.lattice_density:.4f}: the bath follows Δ too coarsely near ω = 0.",
        Remedy.other("use a larger bath"),
        Remedy.use("with more points near ω = 0", grid=...),
        Remedy.leave_out("grid"),
    )


def _noise_warning(state: State) -> Notice:
    name = getattr(state.solution, "name", None)
    options = SOLVERS[name].sizes if name in SOLVERS else ()
    return Notice.of(
        "solver-noise",
        f"The loop has stopped at its solver's noise: Δ wanders by {state.noise:.1e} from one iteration to "
        "the next, and more of them would not help.",
        *(Remedy.increase(option, note="for more digits") for option in options),
    )


def _flip_warning(state: State) -> Notice:
    fewer, more = sorted(entry["electrons"] for entry in state.history[-2:])
    lowest = state.fit.omega[state.fit.omega > 0][0]
    wmin = float(f"{max(LEAST_ADVISED_WMIN, 2 * lowest):.1g}")
    return Notice.of(
        "sector-flip",
        f"The ground state keeps changing between {fewer} and {more} electrons, and Δ jumps each time, so "
        "more iterations would not converge. The bath has levels too close to the Fermi level.",
        Remedy.use("in a new run, which keeps them further away", wmin=wmin),
    )
