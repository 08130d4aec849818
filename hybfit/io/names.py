"""Which quantity the name of a file or dataset, or a title, speaks of. Only whole words count."""

import re
from typing import Literal

Quantity = Literal["delta", "weiss", "green", "sigma"]

# Capitals that stand together, a word with at most one capital, or letters of another alphabet.
_WORD = re.compile(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+|[^\W\d_A-Za-z]\d*")
# A parameter such as `sigma = 0.1` names no function.
_PARAMETER = re.compile(r"\w{1,20}\s?=\s?[-+]?\.?\d[\d.]*")
# What codes append to the symbol of a function with no separator, as in `Giw` or `sigloc`.
_ENDING = r"(?:i?wn?|i?omega|tau|imp|inp|loc|latt?|mats?|inv|up|dn|down){0,3}\d*"
_QUANTITIES: dict[Quantity, re.Pattern[str]] = {
    "delta": re.compile(rf"(?:imp|re|im)?(?:delta\w*|Δ\d*|hyb(?!fit|rid$)\w*)|f(?:iw|tau){_ENDING}"),
    "weiss": re.compile(rf"(?:imp|inv|cal)?(?:g0|weiss(?:field)?|gand|wss){_ENDING}"),
    "green": re.compile(rf"(?:imp|re|im)?(?:g|gf|greens?(?:function)?|grn){_ENDING}"),
    "sigma": re.compile(rf"(?:imp|re|im)?(?:sig|sigma|siw|sgm|selfenergy|selfe|Σ){_ENDING}"),
}
# Words that may stand around the name of a function without changing what it is.
_FILLER = re.compile(
    r"(?:imp|impurity|loc|local|lattice|solver|inv|inverse|cal|the|of|and|part|parts|function|field|s|re|im|real"
    r"|imag|imaginary|i|n|i?wn?|ω|i?omega|freq|frequency|matsubara|up|dn|down|dat|txt|out|)\d*"
)
# After these, σ is a kind of bond or a Pauli matrix, and no self-energy.
_OTHER_SIGMAS = (
    "bond",
    "bonds",
    "bonding",
    "band",
    "bands",
    "orbital",
    "orbitals",
    "star",
    "pi",
    "x",
    "y",
    "z",
)


def words(text: str) -> list[str]:
    """The words of a name or a line, in lower case. A capital starts a new word, as in `impG0`.

    Greek letters keep their case, since Δ is not δ.
    """
    return [word.lower() if word.isascii() else word for word in _WORD.findall(text)]


def _terms(text: str) -> list[str]:
    """The words, with those joined that name one thing together."""
    text = re.sub(r"(?<![A-Za-z])([Gg])(?:_0|₀)(?![\d.]\d)", r"\g<1>0", _PARAMETER.sub(" parameter ", text))
    line = " ".join(words(text))
    line = re.sub(r"\bself energy\b", "selfenergy", line)
    line = re.sub(r"\bg0 w0\b|\bct hyb\b", "method", line)
    line = re.sub(rf"\bsigma (?:{'|'.join(_OTHER_SIGMAS)})\b", "bond", line)
    return line.split()


def _quantity(word: str) -> Quantity | None:
    for quantity, pattern in _QUANTITIES.items():
        if pattern.fullmatch(word):
            return quantity
    return None


def mentions(text: str) -> list[Quantity]:
    """The quantities that the text names, in order."""
    return [quantity for word in _terms(text) if (quantity := _quantity(word))]


def _telling_words(text: str) -> list[str]:
    return [word for word in _terms(text) if not _FILLER.fullmatch(word)]


def sole_subject(text: str) -> Quantity | None:
    """The quantity of a line that speaks of nothing else, such as `Sigma` or `w ReG ImG`."""
    quantities = {_quantity(word) for word in _telling_words(text)}
    return quantities.pop() if len(quantities) == 1 else None


def subject(path: str) -> Quantity | None:
    """The quantity that a file or dataset is named after, by the last part of its path that names one."""
    for part in reversed(path.split("/")):
        telling = _telling_words(part)
        if telling and (first := _quantity(telling[0])):
            return first
        # Further on in a name, a `g` or `sigma` is more often a parameter or an index.
        for quantity in ("delta", "weiss"):
            if quantity in mentions(part):
                return quantity
    return None


def role(path: str) -> str | None:
    """The `subject`, with "green" for a self-energy too: neither is ever a candidate for Δ."""
    quantity = subject(path)
    return "green" if quantity == "sigma" else quantity


def weiss_kind(path: str) -> str:
    """The `kind` of a dataset or file that is named after G₀."""
    name = path.rpartition("/")[2]
    is_inverse = any(re.fullmatch(r"inv(erse|g0\w*)?\d*|g0inv\w*", word) for word in _terms(name))
    return "inverse-weiss" if is_inverse else "weiss"
