"""Sorting the frequencies, and folding negative ones onto positive ones with Δ(−iω) = Δ(iω)ᴴ."""

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.blockwise import Blockwise
from hybfit.core.hybridization import ROUNDING, Hybridization
from hybfit.core.orbitals import Orbitals
from hybfit.core.results import Notice
from hybfit.errors import InputError
from hybfit.remedies import Remedy

# Frequencies that differ by less than this share are one frequency.
SAME_FREQUENCY_RTOL = 1e-9


def folded(omega: Array, values: Blockwise, orbital_basis: Orbitals) -> Hybridization:
    """The data on rising ω ≥ 0. Where a frequency comes more than once, the mean of its values is used."""
    if omega[0] >= 0 and _rises(omega).all():
        # Adding 0.0 makes a copy, and turns −0 into 0.
        return Hybridization(omega + 0.0, values, np.arange(len(omega)), orbital_basis)
    order = np.lexsort((omega < 0, np.abs(omega)))
    is_negative, magnitude = omega[order] < 0, np.abs(omega[order])
    delta = values.values[order]
    delta[is_negative] = values.like(delta[is_negative]).dagger().values

    # Rows of the same |ω| form a group. `first` is the first row of each group, `group` that of each row.
    starts_group = np.append(True, _rises(magnitude))
    first, group = np.flatnonzero(starts_group), np.cumsum(starts_group) - 1
    mismatch = np.abs(delta - delta[first][group]).max(axis=1) / (np.abs(delta).max() or 1.0)
    mismatch[mismatch < ROUNDING] = 0
    is_repeated = (mismatch > 0) & (is_negative == is_negative[first][group])
    if is_repeated.any():
        raise repeated_rows(f"ω = {omega[order][is_repeated][0]:g} appears")
    warnings = (_not_hermitian(mismatch.max(), magnitude[mismatch.argmax()]),) if mismatch.any() else ()
    mean = values.like(np.add.reduceat(delta, first) / np.bincount(group)[:, None])
    return Hybridization(magnitude[first], mean, group[np.argsort(order)], orbital_basis, warnings)


def repeated_rows(subject: str) -> InputError:
    """The error for a point of any axis that has several values. `subject` is such as "ω = 1 appears"."""
    return InputError(
        f"{subject} twice with different values",
        Remedy.use("if one spin stands below the other", axes="spin,w"),
        Remedy.other("keep one set of rows, with each orbital in columns of its own"),
        code="invalid-data",
    )


def _rises(omega: Array) -> Array:
    return omega[1:] > omega[:-1] * (1 + SAME_FREQUENCY_RTOL)


def _not_hermitian(mismatch: float, omega: float) -> Notice:
    return Notice.of(
        "not-hermitian",
        f"Δ(−iω) and Δ(iω)ᴴ differ by up to {mismatch:.2g} of the largest element, at ω = {omega:g}. "
        "Their mean is used.",
        Remedy.other("if that is more than noise, check how the file was written"),
        Remedy.other("keep only its positive frequencies"),
    )
