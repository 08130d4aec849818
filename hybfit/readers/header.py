"""What the lines above a table say of its columns and orbitals."""

import json
import re

_PART = re.compile(
    r"(?<![a-z])(re|im)(?:al|ag|aginary)?(?![a-z])|\b((?-i:Re|Im))(?=(?-i:[A-ZΔ]))", re.IGNORECASE
)
_FREQUENCY = re.compile(r"i?(w|ω|omega|freq|frequency)_?n?(\W.*)?", re.IGNORECASE)
_STATED_SIZE = re.compile(r"each element of the (\d{1,3})x\1 matrix")
_BATH = re.compile(r"\W*(epsilon\W+(Re_)?V_1\b|Ek_)")


def _parts(text: str) -> list[str]:
    return [(a or b).lower() for a, b in _PART.findall(text)]


def is_bath(notes: list[str]) -> bool:
    return any(map(_BATH.match, notes))


def states_full(notes: list[str], elements: int) -> bool:
    stated = _STATED_SIZE.search("\n".join(notes))
    return stated is not None and int(stated[1]) ** 2 == elements


def column_order(notes: list[str], width: int) -> list[int] | None:
    """The columns as ω, Re, Im, Re, Im, …, if the last line has a name for each that says which it is."""
    line = notes[-1].lstrip("#%! ").replace('"', "") if notes else ""
    splits = ([cell.strip() for cell in line.strip(mark).split(mark)] for mark in (",", ";", "\t", None))
    cells = next((each for each in splits if len(each) == width), [])
    real, imaginary = ([i for i, cell in enumerate(cells) if _parts(cell) == [part]] for part in ("re", "im"))
    axis = [i for i, cell in enumerate(cells) if _FREQUENCY.fullmatch(cell) and not _parts(cell)]
    if len(axis) != 1 or not 0 < 2 * len(real) == 2 * len(imaginary) == width - 1:
        return None
    return axis + [index for pair in zip(real, imaginary, strict=True) for index in pair]


def mentions_imaginary_first(notes: list[str], width: int) -> bool:
    parts = _parts(notes[-1]) if notes else []
    return len(parts) in (2, width - 1) and parts[:2] == ["im", "re"]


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
