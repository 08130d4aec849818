"""Whether data are Δ, where no option says what they are.

A Green's function or a self-energy would pass for a Δ, and give a plausible, wrong bath. So names and titles
are held against the data: G and G₀ have unit weight, and Σ mostly has a constant, the Hartree term.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hybfit.core.arrays import norm
from hybfit.core.hybridization import Hybridization
from hybfit.diagnostics.data import constant, total_weight
from hybfit.diagnostics.quantity import green_warning
from hybfit.errors import InputError
from hybfit.io import names
from hybfit.io.raw import Raw
from hybfit.remedies import Remedy

# A weight that misses 1 by less than this, and by its uncertainty, may be a Green's function's.
UNIT_WEIGHT_ATOL = 0.05
# A constant under this share of the largest value is no Hartree term.
LEAST_CONSTANT = 0.02
# A header is no longer than this. Further lines are not searched for names.
MOST_TITLES = 200
LONGEST_TITLE = 2000

_DESCRIPTIONS = {"weiss": "the Weiss field G₀", "green": "a Green's function", "sigma": "a self-energy"}


class _Evidence:
    """What the data say of themselves. It is worked out only if a name raises doubt."""

    def __init__(self, data: Hybridization) -> None:
        self.data = data

    @cached_property
    def _weights(self) -> tuple[np.ndarray, float] | None:
        """The weight of each orbital and its uncertainty, if the tail gives them."""
        if self.data.omega[-1] == 0:
            return None
        weight = total_weight(self.data.omega, self.data.stored)
        return (weight.value.diagonal().real, UNIT_WEIGHT_ATOL + 5 * weight.doubt) if weight.sure else None

    def supports(self, quantity: str) -> bool:
        if quantity == "sigma":
            return self._has_constant()
        return self._weights is not None and bool((abs(self._weights[0] - 1) < self._weights[1]).all())

    def excludes(self, quantity: str) -> bool:
        # Without its constant, a self-energy has just the form of a Δ.
        if quantity == "sigma" or self._weights is None:
            return False
        weights, uncertainty = self._weights
        # A sum of Green's functions has a whole number as its weight.
        distance = abs(weights - np.maximum(np.round(weights), 1))
        return bool(weights.max() > uncertainty and (distance[weights > uncertainty] > uncertainty).any())

    def _has_constant(self) -> bool:
        if self.data.omega[-1] == 0:
            return False
        limit = constant(self.data.omega, self.data.stored)
        return limit.sure and norm(limit.value) > LEAST_CONSTANT * np.abs(self.data.stored.values).max()


def _titles(raw: Raw) -> list[str]:
    return [title[:LONGEST_TITLE] for title in raw.titles[:MOST_TITLES]]


def is_named_delta(raw: Raw, file_name: str) -> bool:
    texts = (file_name, raw.dataset or "", *_titles(raw))
    return raw.holds == "delta" or any("delta" in names.mentions(text) for text in texts)


def checked_as_delta(data: Hybridization, raw: Raw, file_name: str, is_archive: bool) -> Hybridization:
    """Refuse data that are named as another quantity and may be it. Warn of those that only look so."""
    if raw.holds == "delta":
        return data
    if raw.holds:
        raise _refusal("the file says that it holds", raw.holds, "")
    titles = _titles(raw)
    # An archive holds many things, so its own name says little about the one that was read.
    own_names = [raw.dataset or ""] if is_archive else [file_name, raw.dataset or ""]
    is_named = is_named_delta(raw, file_name)
    evidence = _Evidence(data)
    claims = [(f"{name} is named like", names.subject(name), name) for name in own_names]
    claims += [("the header names", names.sole_subject(title), title) for title in titles]
    for claim, quantity, text in claims:
        if quantity is None or quantity == "delta":
            continue
        if evidence.supports(quantity) or not (is_named or evidence.excludes(quantity)):
            raise _refusal(claim, quantity, text)
    if is_named:
        return data
    if any("sigma" in names.mentions(text) for text in (*own_names, *titles)) and evidence.supports("sigma"):
        raise _refusal("the data have a constant, and their name or header speaks of", "sigma", "")
    return replace(data, warnings=(*data.warnings, *green_warning(data.omega, data.stored)))


def _refusal(claim: str, quantity: str, text: str) -> InputError:
    weiss = names.weiss_kind(text)
    remedies = [Remedy.use("if it is Δ all the same", kind="delta")]
    if quantity != "sigma":
        remedies.insert(0, Remedy.use("for G₀" if weiss == "weiss" else "for G₀⁻¹", kind=weiss))
    return InputError(f"{claim} {_DESCRIPTIONS[quantity]}, not Δ", *remedies, code="ambiguous-input")
