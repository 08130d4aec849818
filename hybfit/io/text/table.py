"""A table of numbers from text as people, spreadsheets and Fortran save it."""

import re
from dataclasses import dataclass

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.limits import LARGEST, LIMITS, check_limit
from hybfit.errors import InputError

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?{_REAL}", re.ASCII)
_WITHOUT_E = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII)
_COMPLEX = re.compile(rf"(?:([-+]?{_REAL})(?=[-+]))?\+?([-+]?{_REAL})\*?(?:[ijIJ]|im)", re.ASCII)
_PAIR = re.compile(r"\(\s*([^\s,;()]+)\s*[,;]\s*([^\s,;()]+)\s*\)")
# An accountant's minus sign, perhaps, so it must not be read as a positive number.
_BRACKETED = re.compile(rf"\(({_REAL})\)", re.ASCII)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ?([-+]) (?=[-\d.][\d.eE+-]*\*?[ijIJ])")
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d[\d.eEdD+-]*(?:\s|$))")
_LIKE_NUMBER = re.compile(r"[-+(\[]*(\d*[.,]\d.*|\d+|nan.*|inf(inity)?\)?|\*+|#.*)", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)|^[\s\"]*(?:[%!]|//)")
_STARTS_NUMERIC = re.compile(r"""[\s"'(,;|]*[-+]?[.,]?\d""")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "“": '"', "”": '"', "\u200b": None})
_JOINT = "\x00"  # between the two parts of (re,im)
# No row of a file within the limits is longer.
LONGEST_LINE = 80 * LIMITS["orbitals"] ** 2


@dataclass(frozen=True, eq=False)
class Table:
    values: Array  # rows × cells; complex if any cell was written so
    lines: list[int]  # the line of each row, from 1
    notes: list[str]  # comments, titles and column names above the first row


@dataclass(frozen=True)
class _Dialect:
    separator: str | None  # None for white space
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        if self.decimal_comma:
            # A point here would be a thousands separator, so it must not pass for a decimal one.
            line = line.replace(".", "·")
            if self.separator == ",":
                line = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(",", "."), line)
            else:
                line = line.replace(",", ".")
        if "(" in line:
            line = _BRACKETED.sub(r"[\1]", line)
            line = _PAIR.sub(rf"\1{_JOINT}\2", line).replace("(", " ").replace(")", " ")
        if "+ " in line or "- " in line:
            line = _SPACED_COMPLEX.sub(r"\1", line)
        line = line.replace('"', " ").replace("'", " ")
        if self.separator is None:
            return line.split()
        parts = line.strip(self.separator + " \t").split(self.separator)
        return [cell for part in parts for cell in part.split() or [""]] if parts != [""] else []


def _dialect(lines: list[str]) -> _Dialect:
    numeric = [line[:2000] for line in lines[:: max(len(lines) // 40, 1)] if _STARTS_NUMERIC.match(line)]
    # A title may start with a digit too, so the first rows have no say.
    sample = "\n".join(numeric[len(numeric) // 4 :])
    bare = _PAIR.sub("0", sample) if "." in sample else sample
    commas = "." not in sample and bool(re.search(r"\d,\d", sample))
    for separator in ";|":
        if separator in bare:
            return _Dialect(separator, commas or bool(re.search(r"\d,\d", bare)))
    if "," not in bare:
        return _Dialect(None, False)
    if commas and re.search(r'"\s*[-+]?\d+,\d+([eEdD][-+]?\d+)?\s*"', sample):
        return _Dialect("," if re.search(r'",|,"', sample) else None, True)
    words = sample.split()
    if (
        commas
        and len(words) > sample.count("\n") + 1
        and all(w.count(",") < 2 and w[-1] != "," for w in words)
    ):
        return _Dialect(None, True)
    return _Dialect(",", False)


def number(cell: str) -> float | complex | None:
    """One cell in any spelling, or None."""
    if len(cell) > 400:
        return None
    if _PLAIN.fullmatch(cell):
        return float(re.sub("[dDqQ]", "e", cell))
    if match := _WITHOUT_E.fullmatch(cell):
        return float(f"{match[1]}e{match[2]}")
    if match := _COMPLEX.fullmatch(cell):
        cell = f"{match[1] or 0}{_JOINT}{match[2]}"
    if cell.count(_JOINT) == 1:
        real, imaginary = map(number, cell.split(_JOINT))
        if isinstance(real, float) and isinstance(imaginary, float):
            return complex(real, imaginary)
    return None


def _row(line: str, dialect: _Dialect) -> tuple[list[str], Array | None]:
    cells = dialect.cells(line)
    if "_" not in line and line.isascii():
        try:
            return cells, np.array(list(map(float, cells)))
        except ValueError:
            pass
    if dialect.separator is None:
        cells = dialect.cells(_RUN_TOGETHER.sub(" ", line))
    values = [number(cell) for cell in cells]
    return cells, None if None in values else np.array(values)


def parse_rows(text: str) -> tuple[list[Array], list[int], list[str]]:
    """Rows of any lengths, their line numbers, and the notes above them."""
    if text.count("\n") > 4 * LIMITS["frequencies"]:
        raise InputError(f"the file has more lines than the limit of {4 * LIMITS['frequencies']:,}")
    originals = (text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n")
    lines = [_uncommented(line) for line in originals]
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
    dialect = _dialect(lines)
    check_limit("frequencies", sum(1 for line in lines if line) // 2)
    rows: list[Array] = []
    places: list[int] = []
    titles: list[tuple[int, list[str]]] = []
    endings: list[str] = []
    for place, line in enumerate(lines, 1):
        cells, values = _row(line, dialect) if line else ([], None)
        if not cells:
            continue
        if values is None and rows:
            raise _bad_cell(place, cells)
        if values is None:
            titles.append((place, cells))
            continue
        rows.append(values)
        places.append(place)
        endings.append(cells[-1])
    for place, cells in titles:
        if _is_damaged_row(cells, len(rows[0]) if rows else len(cells)):
            raise _bad_cell(place, cells)
    if not rows:
        raise InputError("the file holds no rows of numbers")
    if places[-1] == len(lines) and lines[-1].endswith(endings[-1]) and _is_cut_short(endings):
        raise InputError(f"line {places[-1]} stops in the middle of a number: the file looks truncated")
    return rows, places, [line.strip() for line in originals[: places[0] - 1] if line.strip()]


def parse_table(text: str) -> Table:
    rows, places, notes = parse_rows(text)
    if len(rows) > 1 and len(rows[1]) > 3 and np.array_equal(rows[0], np.arange(len(rows[1]) - 1)):
        rows, places = rows[1:], places[1:]  # a data frame numbers all columns but that of its row numbers
    lengths = np.array([len(row) for row in rows])
    usual = int(np.bincount(lengths).argmax()) if len(rows) > 2 else lengths[0]
    if (lengths != usual).any():
        index = int((lengths != usual).argmax())
        cut = ": the file looks truncated" if index == len(rows) - 1 and lengths[index] < usual else ""
        raise InputError(
            f"line {places[index]} has {lengths[index]} columns, but other rows have {usual}{cut}"
        )
    values = np.array(rows)
    bad = ~(np.maximum(np.abs(values.real), np.abs(values.imag)) <= LARGEST)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        kind = "NaN" if np.isnan(values[row, column]) else "infinite or too large"
        raise InputError(f"line {places[row]}, column {column + 1} is {kind}: mend or remove that row")
    return Table(values, places, notes)


def _uncommented(line: str) -> str:
    if "#" in line or "%" in line or "!" in line or "/" in line:
        found = _COMMENT.search(line)
        return line[: found.start()].strip(' \t"') if found else line
    return line


def _is_damaged_row(cells: list[str], width: int) -> bool:
    """Whether a line above the data is more like a row of them than like a title."""
    numeric = [bool(_LIKE_NUMBER.fullmatch(cell)) or number(cell) is not None for cell in cells]
    if numeric[0] and len(cells) <= width and isinstance(number(cells[0]), float) and not cells[0].isdigit():
        return True
    return 2 * sum(numeric) >= max(width, len(cells)) + (len(cells) != width)


def _bad_cell(place: int, cells: list[str]) -> InputError:
    column, cell = next((i, cell) for i, cell in enumerate(cells, 1) if number(cell) is None)
    if "·" in cell:
        return InputError(
            f"line {place}, column {column} has a point in a file with decimal commas: use one kind"
        )
    if re.fullmatch(rf"\[{_REAL}\]", cell):
        return InputError(
            f"line {place}, column {column} is in brackets: write a minus sign if that is meant"
        )
    shown = cell.replace(_JOINT, ",")[:30]
    found = (
        "is empty"
        if not cell
        else "is NaN"
        if "nan" in cell.lower()
        else f"holds {shown!r}, which is no number"
    )
    return InputError(
        f"line {place}, column {column} {found}: mend it, or put # before a line that is not data"
    )


def _is_cut_short(cells: list[str]) -> bool:
    """Whether the last cell of a file without a final line end lacks what the cells above it all have."""
    shapes = [re.sub(r"[\d+-]", "0", cell.lstrip("+-").partition(".")[2]) for cell in cells[-25:]]
    *above, last = shapes
    if len(above) < 3:
        return False
    if all(re.search("[eEdD]", shape) for shape in above) and not re.search(
        "[eEdD]00", cells[-1][-4:] + last
    ):
        size = [abs(number(cell) or 0) for cell in cells[-4:]]
        if size[-1] > 30 * max(size[:-1]):
            return True
    return len(above) > 20 and len(set(above)) == 1 and len(above[0]) - len(last) > 0 and len(above[0]) > 3
