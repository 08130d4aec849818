"""Which quantity data are, judged by whether a bath could have made them.

Each reading of a file (its kind, and any change of sign, conjugation or column order) is tried with a fit
of non-negative weights on fixed levels. Only readings that pass are advised. The fit is made only once a
cheap sign has raised doubt, since it loads scipy.optimize.
"""

from itertools import product

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.blockwise import Blockwise
from hybfit.core.grids import log_spaced_indices
from hybfit.core.hybridization import WEISS_KINDS, Origin
from hybfit.core.limits import SMALLEST
from hybfit.core.results import Notice
from hybfit.diagnostics.data import total_weight
from hybfit.errors import InputError

# A reading that no bath follows better than this is nonsense; noisy QMC data stay well under it.
NONSENSE = 0.25
# Readings whose misfits differ by less than this factor, or lie under that misfit, are equally good.
AS_GOOD, CLEAN = 3.0, 1e-3
MOST_POINTS, LEVELS = 120, 60
# A weight this close to the unit matrix is a Green's function's.
UNIT_WEIGHT = 0.01
_MEANINGS = {
    "conjugate": "the data are conj Δ",
    "negate": "the data are −Δ",
    "imag_first": "the columns are Im, Re",
    "inverse-weiss": "the data are G₀⁻¹",
    "weiss": "the data are G₀",
}


def misfit_in_frequency(omega: Array, values: Array) -> float:
    """How far one diagonal element at rising ω > 0 lies from any bath with a constant, relative to it."""
    used = log_spaced_indices(len(omega), MOST_POINTS)
    omega, values = omega[used], values[used]
    side = np.geomspace(omega[0] / 10, 3 * omega[-1], LEVELS)
    kernel = 1 / (1j * omega[:, None] - np.concatenate([-side, side]))

    def varying(each: Array) -> Array:
        return np.concatenate([each.real - each.real.mean(axis=0), each.imag])

    return _nonnegative_misfit(varying(kernel), varying(values))


def misfit_in_time(tau: Array, values: Array) -> float:
    """The same for one real column on rising τ from 0 to β, of either sign."""
    half = log_spaced_indices(len(tau) // 2 + 1, MOST_POINTS // 2)
    used = np.union1d(np.union1d(half, len(tau) - 1 - half), np.arange(0, len(tau), len(tau) // 40 + 1))
    time, side = tau[used, None] / tau[-1], np.geomspace(0.3, 30 * len(tau), LEVELS)
    kernel = np.hstack([np.exp(-time * side), np.exp((time - 1) * side)]) / (1 + np.exp(-np.tile(side, 2)))
    return _nonnegative_misfit(kernel, values[used] * np.sign(values.sum()))


def _nonnegative_misfit(kernel: Array, values: Array) -> float:
    from scipy.optimize import nnls

    size = norm(values)
    if not SMALLEST < size < np.inf:
        return np.inf
    columns = kernel / (np.linalg.norm(kernel, axis=0) + SMALLEST)
    return float(nnls(columns, values / size, maxiter=100 * kernel.shape[1])[1])


def check_fittable(omega: Array, delta: Blockwise, origin: Origin) -> None:
    """Refuse data that no bath resembles."""
    positive = omega > 0
    if not positive.any():
        raise InputError("there is no frequency other than ω = 0")
    if omega[positive][0] < max(1e-14 * omega[-1], SMALLEST):
        raise InputError(
            f"the frequencies run from {omega[positive][0]:g} to {omega[-1]:g}, too wide a range: "
            "narrow it with --wmin or --wmax"
        )
    if not delta.values.any():
        raise InputError("Δ is zero at every frequency: there is no bath to fit")
    omega, mean = omega[positive], delta.diagonal[positive].sum(axis=1) / delta.size
    if np.abs(mean.imag).max() < SMALLEST:
        raise InputError("Im Δ is zero at every frequency, as for no bath: check the columns or the dataset")
    # The high frequencies may hold nothing but noise, so the low ones count most.
    weight = mean.imag / omega
    if weight[weight > 0].sum() > 0.9 * np.abs(weight).sum():
        finding = "Im Δ > 0 throughout, but a bath has Im Δ < 0 at positive frequencies."
    elif _grows_like_omega(omega, mean) and misfit_in_frequency(omega, mean) > CLEAN:
        finding = "Im Δ grows like ω, where that of a bath falls as 1/ω."
    else:
        return
    if origin.kind == "inverse-weiss":
        mean = 1j * omega - mean
    elif origin.kind == "weiss":
        mean = 1 / (1j * omega - mean)
    raise InputError(finding + other_readings(omega, mean, origin))


def _grows_like_omega(omega: Array, values: Array) -> bool:
    """Whether Im has the slope of G₀⁻¹, or twice that, over the upper half of the range."""
    middle = int(np.searchsorted(omega, omega[-1] / 2))
    if middle > len(omega) - 3:
        return False
    slope = abs(values[-1].imag - values[middle].imag) / (omega[-1] - omega[middle])
    return bool(0.8 < slope < 2.2 and abs(values[-1].imag) > 1.5 * abs(values[middle].imag))


def other_readings(omega: Array, values: Array, origin: Origin) -> str:
    """Advice on options that make a bath of `values`: a diagonal element as read, at rising ω > 0."""
    changes = {"conjugate": False, "negate": False} if origin.changes is None else origin.changes
    own = str(origin.kind) if origin.kind in WEISS_KINDS else "delta"
    # The changes are undone in the reverse of the order in which a reader makes them.
    for name in reversed([name for name in changes if changes[name]]):
        values = _changed(values, name)
    trials = []
    kinds = dict.fromkeys([own, "delta", "inverse-weiss"])
    for flags, kind in product(product((False, True), repeat=len(changes)), kinds):
        chosen, turned = dict(zip(changes, flags, strict=True)), values
        for name in filter(chosen.get, chosen):
            turned = _changed(turned, name)
        steps = [name for name in changes if chosen[name] != changes[name]] + [kind] * (kind != own)
        if steps and (delta := _as_delta(omega, turned, kind)) is not None:
            trials.append((misfit_in_frequency(omega, delta), steps))
    allowed = min(max(AS_GOOD * min((misfit for misfit, _ in trials), default=0), CLEAN), NONSENSE)
    good = [steps for misfit, steps in trials if misfit <= allowed]
    if not good:
        return " No option makes a bath of these data: check which quantity and which columns they are"
    # The plainest readings: those that add the fewest options, and then take away the fewest.
    counts = [(sum(not changes.get(name, name == "delta") for name in steps), len(steps)) for steps in good]
    text = "; or ".join(
        _advice(steps, changes, own)
        for steps, count in zip(good, counts, strict=True)
        if count == min(counts)
    )
    return f" {text[0].upper()}{text[1:]}" + " (options of hybfit.read)" * (origin.changes is None)


def _changed(values: Array, name: str) -> Array:
    return -values if name == "negate" else values.conj() * (1j if name == "imag_first" else 1)


def _as_delta(omega: Array, values: Array, kind: str) -> Array | None:
    if kind == "weiss":
        if not values.all():
            return None
        values = 1 / values
    delta = values if kind == "delta" else 1j * omega - values
    return (
        None
        if _grows_like_omega(omega, delta) or (kind != "delta" and values[-1].imag < 0.9 * omega[-1])
        else delta
    )


def _advice(steps: list[str], changes: dict[str, bool], own: str) -> str:
    undone = [name for name in steps if changes.get(name)]
    added = [name for name in steps if name not in undone and name != "delta"]
    leave = [f"--{name.replace('_', '-')}" for name in undone] + [f"--kind {own}"] * ("delta" in steps)
    use = [f"--{name.replace('_', '-')}" if name in changes else f"--kind {name}" for name in added]
    parts = [f"leave out {' '.join(leave)}"] * bool(leave) + [f"use {' '.join(use)}"] * bool(use)
    reason = f" if {_MEANINGS[added[-1]]}" if added else ""
    return " and ".join(parts) + (reason.replace("Δ", "G₀") if own != "delta" else reason)


def green_warning(omega: Array, delta: Blockwise) -> list[Notice]:
    """For data that nothing names as Δ."""
    if omega[-1] == 0 or abs(delta.diagonal[-1].imag.mean() * omega[-1] + 1) > 0.5:
        return []
    weight = total_weight(omega, delta)
    if not weight.sure or np.abs(weight.value - np.eye(delta.size)).max() > UNIT_WEIGHT + min(
        weight.doubt, 0.03
    ):
        return []
    message = (
        "The data fall as 1/(iω) with unit weight, as a Green's function does. If they are G₀, use "
        "--kind weiss. If they are Δ, as on a Bethe lattice with t = 1, --kind delta ends this warning."
    )
    return [Notice("looks-like-green", message)]
