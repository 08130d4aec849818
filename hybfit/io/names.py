"""What words say of data: the name of a file or dataset, and the lines above a table.

They may name the quantity, the columns, the orbitals and the conventions. Only whole words count.
"""

import json
import math
import re
from typing import Literal, cast

from hybfit.core.orbitals import Orbitals, Spin, spin_of, without_spin
from hybfit.io.parsing import REAL, number
from hybfit.options.reading import Kind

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
_OTHER_SIGMAS = "bonds?|bonding|bands?|orbitals?|star|pi|[xyz]"

_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
# A unit may follow the name, as in `w(eV)`. A value may not: `W=2` is a bandwidth.
_UNIT = r"([^\w=].*)?"
_FREQUENCY = re.compile(rf"(i_?)?(w|ω|omega|nu|ν|freq|frequency|energy)_?n?{_UNIT}", re.IGNORECASE)
_COUNT = re.compile(r"n|i|j|k|i?n?_?(index|idx|step|count|row)s?", re.IGNORECASE)
_TIME = re.compile(rf"(tau|τ){_UNIT}", re.IGNORECASE)
_ERROR = r"err|errors?|errorbars?|std|stdev|stddev|stderr|sd|unc|uncertainty"
_ERROR_WORD = re.compile(rf"(re|im)?({_ERROR})(re|im)?\d*")
# As in `dRe` or `σ_Im`. A capital Δ is the function itself.
_ERROR_OF_PART = re.compile(r"(d|δ|σ|sig|sigma) ?(re|im)\d*\b")
_ELEMENT = re.compile(r"(?<!\d)(?:(\d)(\d)|(\d+)[_,.:-](\d+))(?!\d)")
_STATED_SIZE = re.compile(r"each element of the (\d{1,3})x\1 matrix")
_STATED_KIND = re.compile(r"^[# \t]*kind:[ \t]*(real|spectral|tau)$", re.MULTILINE)
# A value in another unit, such as `eta = 5 meV`, is not in that of the frequencies.
_STATED_ETA = re.compile(rf"(?<!\w)(?:eta|η|broadening)\s*[:=]\s*((?>{REAL}))(?![\d.]|\s*(?:meV|mRy|K)\b)")
_BATH = re.compile(r"\W*(epsilon\W+(Re_)?V_1\b|Omega\W+g_1\b|Ek_[ls]\d)")
_ORBITAL = re.compile(
    r"""
    ([A-Z][a-z]?\d*[_:-])?                                 # the atom
    (   \d?[spdf]?_?[{(]?\d?[xyz][xyzr\d^*+(){}-]*         # xz, d_z2, 3z^2-r^2
      | ([ab][12]g|t_?[12]_?[gu]|e'?_?g'?)(_?(pi|sigma))?  # t2g, eg
      | [(spdfj=_]*\d/2[-+\d/)]*                           # 5/2
      | (?i:spin|orb|orbital|band|)                        # only with a spin
    )
    [_:-]?\d*
    """,
    re.VERBOSE | re.IGNORECASE,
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
    line = re.sub(rf"\bsigma (?:{_OTHER_SIGMAS})\b", "bond", line)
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


def is_bath(notes: list[str]) -> bool:
    return any(_BATH.match(note) for note in notes)


def column_names(notes: list[str], width: int) -> list[str]:
    """The name of each column, if the last line has as many."""
    line = _last_line(notes).replace('"', "")
    for separator in (",", ";", "\t", None):
        names = [cell.strip() for cell in line.strip(separator).split(separator)]
        if len(names) == width:
            return names
    return []


def _last_line(notes: list[str]) -> str:
    return notes[-1].lstrip("#%! ") if notes else ""


def named_parts(text: str) -> list[str]:
    """A "re" or "im" for each real or imaginary part that the text names."""
    found = [_PARTS.get(word.rstrip("0123456789")) for word in words(text)]
    return [part for part in found if part]


def column_order(names: list[str]) -> list[int] | None:
    """The indices of the columns ω, Re, Im, Re, Im, …, if each has a name that says which it is."""
    real = [index for index, name in enumerate(names) if named_parts(name) == ["re"]]
    imaginary = [index for index, name in enumerate(names) if named_parts(name) == ["im"]]
    axis = [index for index, name in enumerate(names) if _FREQUENCY.fullmatch(name) and not named_parts(name)]
    if len(axis) != 1 or not real or not 2 * len(real) == 2 * len(imaginary) == len(names) - 1:
        return None
    # The two parts of an element share the rest of their name, wherever they stand.
    partners = {_without_part(names[index]): index for index in imaginary}
    if len(partners) == len(real) and set(partners) == {_without_part(names[index]) for index in real}:
        imaginary = [partners[_without_part(names[index])] for index in real]
    pairs = list(zip(real, imaginary, strict=True))
    by_rows = sorted(pairs, key=lambda pair: _indices(names[pair[0]]))
    if named_axes([names[index] for index, _ in by_rows]) == ("w", "row", "col"):
        pairs = by_rows
    return axis + [index for pair in pairs for index in pair]


def axis_column(names: list[str]) -> int:
    """The index of the one column that is named as frequency or time, or else 0."""
    named = [index for index, name in enumerate(names) if _FREQUENCY.fullmatch(name) or _TIME.fullmatch(name)]
    return named[0] if len(named) == 1 else 0


def _without_part(name: str) -> str:
    return " ".join(re.sub(rf"^({'|'.join(_PARTS)})(?=\d*$)", "", word) for word in words(name))


def mentions_imaginary_first(notes: list[str], width: int) -> bool:
    named = named_parts(_last_line(notes))
    return len(named) in (2, width - 1) and named[:2] == ["im", "re"]


def names_error_bar(name: str) -> bool:
    if "±" in name or "+-" in name or "+/-" in name:
        return True
    split = words(name)
    return any(map(_ERROR_WORD.fullmatch, split)) or bool(_ERROR_OF_PART.match(" ".join(split)))


def first_column(notes: list[str], names: list[str]) -> Literal["frequency", "count"] | None:
    """What the header says that the first column is."""
    first, second, *_ = [*(names or _last_line(notes).replace(",", " ").split()), "", ""]
    if second.startswith("="):
        return None
    if _COUNT.fullmatch(first):
        return "count"
    return "frequency" if _FREQUENCY.fullmatch(first) else None


def states_matrix(notes: list[str], elements: int) -> bool:
    """Whether this is hybfit's own header, for a full matrix row by row."""
    stated = _STATED_SIZE.search("\n".join(notes))
    return stated is not None and int(stated[1]) ** 2 == elements


def named_axes(names: list[str]) -> tuple[str, ...] | None:
    """The order that the indices in the names suggest. There is one name for each element."""
    if len(names) < 2:
        return None
    size = math.isqrt(len(names))
    indices = [_indices(name) for name in names]
    for first in (0, 1):
        by_rows = [(row + first, column + first) for row in range(size) for column in range(size)]
        if indices == by_rows:
            return ("w", "row", "col")
        if indices == [(row, column) for column, row in by_rows]:
            return ("w", "col", "row")
        if indices == [(index + first, index + first) for index in range(len(names))]:
            return ("w", "orbital")
    return None


def _indices(name: str) -> tuple[int, ...]:
    """The row and the column in a name such as `Re12` or `Im_Delta[0,1]`."""
    found = _ELEMENT.findall(name[:100])
    return tuple(int(digits) for digits in found[0] if digits) if len(found) == 1 else ()


def stated_kind(notes: list[str]) -> Kind | None:
    """From a line such as `# kind: real`."""
    stated = _STATED_KIND.search("\n".join(notes))
    return cast(Kind, stated[1]) if stated else None


def names_gamma(notes: list[str]) -> bool:
    """Whether the names of the columns say that a positive spectrum is Γ = −Im Δ, and not that over π."""
    named = {word.rstrip("0123456789") for word in words(_last_line(notes))}
    return bool(named & {"gamma", "Γ", "im", "imag"}) and not named & {"pi", "π"}


def states_bosons(notes: list[str]) -> bool:
    """From a line `# statistics: boson`."""
    return _after(notes, "statistics").strip() == "boson"


def stated_broadening(notes: list[str]) -> float | None:
    """From words such as `eta: 0.1` or `broadening = 0.1`."""
    stated = _STATED_ETA.search("\n".join(notes))
    value = number(stated[1]) if stated else None
    return value if isinstance(value, float) and value < 1e30 else None


def stated_orbital_basis(notes: list[str], size: int) -> tuple[tuple[Spin, ...], str | None]:
    """The spins and the space, from the lines `# spins: …` and `# space: …`."""
    spins = re.findall(r"\b(up|down|dn|null)\b", _after(notes, "spins"))
    space = re.match(r"\W*(spin-orbital|nambu)\b", _after(notes, "space"))
    if len(spins) != size:
        spins = []
    return tuple(map(spin_of, spins)), space[1] if space else None


def _after(notes: list[str], key: str) -> str:
    """The rest of the line `# key: …`."""
    for note in notes:
        if match := re.match(rf"\W*{key}:\s*(.*)", note):
            return match[1]
    return ""


def orbital_names(notes: list[str], size: int) -> tuple[str, ...]:
    """From a line `# orbitals: …`, or from a last comment that has one orbital's name for each of them."""
    if listed := _after(notes, "orbitals"):
        return parse_names(listed, size)
    if not notes or not notes[-1].startswith("#"):
        return ()
    names = re.findall(r"[^\s#,;'\"\[\]]+", notes[-1])
    if len(set(names)) != size or len(names) != size:
        return ()
    spins = Orbitals.of(size, names).spins
    return tuple(names) if all(map(_is_orbital, names, spins)) else ()


def _is_orbital(name: str, spin: Spin) -> bool:
    rest = without_spin(name).strip("_:-")
    if not spin and not re.search(r"[xyzg]|/2", rest, re.IGNORECASE):
        return False
    return len(rest) < 40 and bool(_ORBITAL.fullmatch(rest))


def parse_names(text: str, size: int) -> tuple[str, ...]:
    """`size` names, as a JSON list or as words. Any other number of them gives none."""
    if text.startswith('["'):
        try:
            names = json.loads(text[: text.rfind("]") + 1])
        except (ValueError, RecursionError):
            return ()
    else:
        names = re.split(r"[\s,;]+", text.strip())
    return tuple(map(str, names)) if len(names) == size else ()
