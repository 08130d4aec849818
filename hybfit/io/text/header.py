"""What the lines above a table say of its columns and orbitals."""

import json
import re

from hybfit.core.orbitals import spin_of

_PART = re.compile(
    r"(?<![a-z])(re|im)(?:al|ag|aginary)?(?![a-z])|\b((?-i:Re|Im))(?=(?-i:[A-ZΔ]))", re.IGNORECASE
)
_FREQUENCY = re.compile(r"i?(w|ω|omega|freq|frequency)_?n?(\W.*)?", re.IGNORECASE)
_COUNT = re.compile(r"n|i|j|k|i?n?_?(index|idx|step|count|row)s?", re.IGNORECASE)
_TIME = re.compile(r"(tau|τ)(\W.*)?", re.IGNORECASE)
_ERROR = re.compile(r"err|std|stdev|unc|±|\+-|^(d|δ|σ|sig(ma)?_)_?(re|im)", re.IGNORECASE)
_DELTA = re.compile(r"delta|Δ|hybridi[sz]|\bhyb", re.IGNORECASE)
_STATED_SIZE = re.compile(r"each element of the (\d{1,3})x\1 matrix")
_BATH = re.compile(r"\W*(epsilon\W+(Re_)?V_1\b|Ek_)")


def _parts(text: str) -> list[str]:
    return [(a or b).lower() for a, b in _PART.findall(text)]


def is_bath(notes: list[str]) -> bool:
    return any(map(_BATH.match, notes))


def states_full(notes: list[str], elements: int) -> bool:
    stated = _STATED_SIZE.search("\n".join(notes))
    return stated is not None and int(stated[1]) ** 2 == elements


def column_order(cells: list[str]) -> list[int] | None:
    """The columns as ω, Re, Im, Re, Im, …, if each has a name that says which it is."""
    real, imaginary = ([i for i, cell in enumerate(cells) if _parts(cell) == [part]] for part in ("re", "im"))
    axis = [i for i, cell in enumerate(cells) if _FREQUENCY.fullmatch(cell) and not _parts(cell)]
    if len(axis) != 1 or not 0 < 2 * len(real) == 2 * len(imaginary) == len(cells) - 1:
        return None
    return axis + [index for pair in zip(real, imaginary, strict=True) for index in pair]


def mentions_imaginary_first(notes: list[str], width: int) -> bool:
    parts = _parts(notes[-1]) if notes else []
    return len(parts) in (2, width - 1) and parts[:2] == ["im", "re"]


def column_names(notes: list[str], width: int) -> list[str]:
    """The name of each column, if the last line has as many."""
    line = notes[-1].lstrip("#%! ").replace('"', "") if notes else ""
    splits = ([cell.strip() for cell in line.strip(mark).split(mark)] for mark in (",", ";", "\t", None))
    return next((each for each in splits if len(each) == width), [])


def error_columns(names: list[str]) -> list[int]:
    return [index for index, name in enumerate(names) if _ERROR.search(name)]


def axis_name(notes: list[str], names: list[str]) -> str | None:
    """`frequency`, `count` or `tau`, where the header says what the first column is."""
    words = names or (notes[-1].lstrip("#%! ").replace(",", " ").split() if notes else [])
    kinds = (("count", _COUNT), ("tau", _TIME), ("frequency", _FREQUENCY))
    return next((kind for kind, pattern in kinds if words and pattern.fullmatch(words[0])), None)


def names_delta(notes: list[str]) -> bool:
    return bool(_DELTA.search("\n".join(notes)))


def stated_orbital_basis(notes: list[str], size: int) -> tuple[tuple[str | None, ...], str | None]:
    """The spins and the space from the lines `# spins: …` and `# space: …`."""
    text = "\n".join(notes)
    spins, space = (re.search(rf"^\W*{key}:\s*(.*)", text, re.MULTILINE) for key in ("spins", "space"))
    words = re.findall(r"\b(up|down|dn|null)\b", spins[1]) if spins else []
    known = re.match(r"\W*(spin-orbital|nambu)\b", space[1]) if space else None
    return tuple(map(spin_of, words)) if len(words) == size else (), known and known[1]


def orbital_names(notes: list[str], size: int) -> tuple[str, ...]:
    """From a line `# orbitals: …`, or a last comment that holds one distinct word for each orbital."""
    for note in notes:
        if match := re.match(r"#\s*orbitals:\s*(.*)", note):
            return parse_names(match[1], size)
    words = re.findall(r"[^\s#,;'\"\[\]]+", notes[-1]) if notes and notes[-1].startswith("#") else []
    orbital_like = all(
        re.search(r"^[spdf]?_?[xyz]|^[te]2?_?g|up|dn|down|\d/2", word.lower()) for word in words
    )
    return tuple(words) if len(set(words)) == len(words) == size and orbital_like else ()


def parse_names(text: str, size: int) -> tuple[str, ...]:
    try:
        names = (
            json.loads(text[: text.rfind("]") + 1])
            if text.startswith('["')
            else re.split(r"[\s,;]+", text.strip())
        )
    except (ValueError, RecursionError):
        return ()
    return tuple(map(str, names)) if len(names) == size else ()
