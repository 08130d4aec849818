"""From text to numbers: tables as people, spreadsheets and Fortran save them, and JSON.

`parse_table` finds the dialect of a file, splits each line into cells, and takes each cell as a `number`.
Lines above the first row are notes. Any later line that is no row is damage, and the error says where.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, numeric
from hybfit.core.limits import LARGEST, LIMITS, check_limit
from hybfit.errors import InputError, Remedy

# A spreadsheet's marks of a failed formula start with # too, and must not hide a damaged cell.
_COMMENT = re.compile(r"#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)|^[\s\"]*(?:[%!]|//)")
_LEADING_COMMENTS = re.compile(r"(?:\s*+#.*+)*+")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "“": '"', "”": '"', "\u200b": None})
# No row of a file within the limits is longer.
LONGEST_LINE = 80 * LIMITS["orbitals"] ** 2
# A file may have both signs of ω, and a blank line after each row.
MOST_LINES = 4 * LIMITS["frequencies"]

# Stands between the two parts of (re,im) once a line is split, so that they stay one cell.
JOINT = "\x00"
# Stands for a point in a file with decimal commas, where it would separate thousands.
STRAY_POINT = "·"
# No number is longer, and the patterns below would be slow on a cell that is.
LONGEST_CELL = 400
# The dialect is judged on about this many lines, and on that many characters of each.
SAMPLED_LINES = 40
SAMPLED_CHARACTERS = 2000

REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?{REAL}", re.ASCII)
# Fortran drops the E before an exponent of three digits.
_WITHOUT_E = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII)
_COMPLEX = re.compile(rf"(?:([-+]?{REAL})(?=[-+]))?\+?([-+]?{REAL})\*?(?:[ijIJ]|im)", re.ASCII)
_PAIR = re.compile(r"\(\s*([^\s,;()]+)\s*[,;]\s*([^\s,;()]+)\s*\)")
# An accountant's minus sign, perhaps, so it must not be read as a positive number.
_BRACKETED = re.compile(rf"\(({REAL})\)", re.ASCII)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ?([-+]) (?=[-\d.][\d.eE+-]*\*?[ijIJ])")
# In columns of fixed width, a minus sign may touch the number before it.
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d[\d.eEdD+-]*(?:\s|$))")
_LIKE_ROW = re.compile(r"""[\s"'(,;|]*[-+]?[.,]?\d""")
# A row may start with a label, such as the name of an iteration.
_NUMBER_AFTER_LABEL = re.compile(r"""[\s"'(,;|][-+]?\d*[.,]\d""")

# What is left of a number that overflowed, or was mistyped. Fortran prints stars for one that does not fit.
_LIKE_NUMBER = re.compile(r"[-+(\[]*(\d*[.,]\d.*|\d+|nan.*|inf(inity)?\)?|\*+|#.*)", re.IGNORECASE)
# A number that has lost its exponent is larger than those above it by at least this factor.
LOST_EXPONENT = 30
# So many cells of one form show that a program has written them all alike.
ALIKE_CELLS = 21

# A string, or the point of a number that ends in it, as ComCTQMC allows.
_BARE_POINT = re.compile(r'("(?:[^"\\]|\\.)*+")|(?<=\d)\.(?!\d)')
# Python takes quadratic time over a whole number that is very long, so such a one becomes a float.
MOST_DIGITS = 39
# No array that hybfit reads has more indices.
DEEPEST = 5


@dataclass(frozen=True, eq=False)
class Table:
    values: Array  # rows × columns; complex if any cell was written so
    notes: list[str]  # comments, titles and column names above the first row
    width: int  # the number of columns in the file, of which `values` may have only some


@dataclass
class _Rows:
    """The rows of numbers that have been found, and what is known of each."""

    values: list[Array] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)  # counts the cells that were left out, too
    last_cells: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Dialect:
    separator: str | None  # None for white space
    has_decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        """The cells of a line, with decimal points and without quotes or brackets."""
        if self.has_decimal_comma:
            line = self._with_decimal_points(line)
        if "(" in line:
            line = _BRACKETED.sub(r"[\1]", line)
            line = _PAIR.sub(rf"\1{JOINT}\2", line).replace("(", " ").replace(")", " ")
        if "+ " in line or "- " in line:
            line = _SPACED_COMPLEX.sub(r"\1", line)
        line = line.replace('"', " ").replace("'", " ")
        if self.separator is None:
            return line.split()
        line = line.strip(self.separator + " \t")
        if not line:
            return []
        return [cell for field in line.split(self.separator) for cell in _cells_of_field(field)]

    def cells_apart(self, line: str) -> list[str]:
        """The same, with numbers that have run together taken apart. This is slower."""
        return self.cells(_RUN_TOGETHER.sub(" ", line) if self.separator is None else line)

    def _with_decimal_points(self, line: str) -> str:
        line = line.replace(".", STRAY_POINT)
        if self.separator == ",":
            return re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(",", "."), line)
        return line.replace(",", ".")


def parse_rows(text: str) -> tuple[list[Array], list[int], list[str]]:
    """Rows of any lengths, their line numbers, and the notes above them."""
    rows = _scan(text, ())
    return rows.values, rows.lines, rows.notes


def parse_table(text: str, columns: Sequence[int] = ()) -> Table:
    """Rows of one length. Given `columns`, which count from 1, the other cells may hold anything."""
    rows = _scan(text, columns)
    first = 1 if _starts_with_frame_header(rows.values) else 0
    lines = rows.lines[first:]
    width = _common_width(rows.widths[first:], lines)
    values = np.array(rows.values[first:])
    is_bad = ~(np.maximum(np.abs(values.real), np.abs(values.imag)) <= LARGEST)
    if is_bad.any():
        row, index = np.argwhere(is_bad)[0]
        raise _not_finite(lines[row], columns[index] if columns else index + 1, values[row, index])
    return Table(values, rows.notes, width)


def leading_comments(text: str) -> list[str]:
    """The comments at the top of a file, which can be had without parsing it."""
    comments = _LEADING_COMMENTS.match(text)
    assert comments
    return [line.strip() for line in comments[0].split("\n") if line.strip()]


def missing_column(columns: Sequence[int], width: int) -> InputError:
    return InputError(
        f"{spell('columns')} names column {max(columns)}, but there are {width}", code="invalid-option"
    )


def _scan(text: str, columns: Sequence[int]) -> _Rows:
    originals = _lines(text)
    lines = [_without_comment(line) for line in originals]
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(
            f"a line is longer than the limit of {LONGEST_LINE:,} characters", code="limit-exceeded"
        )
    dialect = _dialect_of(lines)
    filled = sum(1 for line in lines if line)
    check_limit("frequencies", filled // 2)
    rows = _Rows()
    titles: dict[int, list[str]] = {}
    for place, line in enumerate(lines, 1):
        cells, values = _picked_row(line, dialect, columns) if columns else _whole_row(line, dialect)
        if not cells:
            continue
        if values is None and rows.values:
            raise _bad_row(place, cells, columns)
        if values is None or (columns and not rows.values and _numbers_the_columns(cells)):
            titles[place] = cells
            continue
        if not rows.values:
            _check_size(values, filled - len(titles))
        rows.values.append(values)
        rows.lines.append(place)
        rows.widths.append(len(cells))
        rows.last_cells.append(cells[-1])
    _check_titles(titles, rows, columns)
    ends_in_a_row = rows.lines[-1] == len(lines) and lines[-1].endswith(rows.last_cells[-1])
    if ends_in_a_row and (not columns or rows.widths[-1] in columns):
        _check_last_cell(rows.lines[-1], rows.last_cells)
    rows.notes = [line.strip() for line in originals[: rows.lines[0] - 1] if line.strip()]
    return rows


def _lines(text: str) -> list[str]:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"the file has more lines than the limit of {MOST_LINES:,}", code="limit-exceeded")
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n")


def _without_comment(line: str) -> str:
    # Most lines have none of these marks, and looking for them is quicker than the pattern.
    may_have_comment = "#" in line or "%" in line or "!" in line or "/" in line
    if may_have_comment and (found := _COMMENT.search(line)):
        return line[: found.start()].strip(' \t"')
    return line


def _whole_row(line: str, dialect: _Dialect) -> tuple[list[str], Array | None]:
    """The cells of a line, and their values unless one of them is no number."""
    cells = dialect.cells(line)
    # Python's own float is far quicker, but it would also take 1_000 and the digits of other scripts.
    if "_" not in line and line.isascii():
        try:
            return cells, np.array(list(map(float, cells)))
        except ValueError:
            pass
    cells = dialect.cells_apart(line)
    return cells, _values(cells)


def _picked_row(line: str, dialect: _Dialect, columns: Sequence[int]) -> tuple[list[str], Array | None]:
    """All cells of a line, and the values in `columns` unless one of those is no number."""
    cells = dialect.cells_apart(line)
    if len(cells) < max(columns):
        return cells, None
    return cells, _values([cells[column - 1] for column in columns])


def _values(cells: list[str]) -> Array | None:
    values = [number(cell) for cell in cells]
    return None if None in values else np.array(values)


def _check_size(first_row: Array, rows: int) -> None:
    """Refuse a table that is too large at its first row. Zeros are not stored, nor is the axis."""
    filled = int(np.count_nonzero(first_row[1:]))
    check_limit("matrix elements", rows * (filled if first_row.dtype.kind == "c" else filled // 2))


def _check_titles(titles: dict[int, list[str]], rows: _Rows, columns: Sequence[int]) -> None:
    """Refuse a file without rows, or one in which a damaged first row would pass for a title."""
    if not rows.values and titles:
        cells = titles[max(titles)]
        if columns and len(cells) < max(columns):
            raise missing_column(columns, len(cells))
        _check_column_of_text(titles, columns)
    for place, cells in titles.items():
        width = rows.widths[0] if rows.values else len(cells)
        if not _numbers_the_columns(cells) and _is_damaged_row(cells, width):
            raise _bad_row(place, cells, columns)
    if not rows.values:
        raise InputError("the file holds no rows of numbers", code="unreadable-file")


def _numbers_the_columns(cells: list[str]) -> bool:
    """Whether a line is 0, 1, 2, … or 1, 2, 3, …, as data frames write it above their columns."""
    if len(cells) < 3 or cells[0] not in ("0", "1"):
        return False
    return cells == [str(int(cells[0]) + index) for index in range(len(cells))]


def _starts_with_frame_header(rows: list[Array]) -> bool:
    """A data frame numbers all its columns but that of its row numbers."""
    return len(rows) > 1 and len(rows[1]) > 3 and np.array_equal(rows[0], np.arange(len(rows[1]) - 1))


def _common_width(widths: list[int], lines: list[int]) -> int:
    usual = int(np.bincount(widths).argmax()) if len(widths) > 2 else widths[0]
    for line, width in zip(lines, widths, strict=True):
        if width != usual:
            cause = f"line {line} has {width} columns, but other rows have {usual}"
            if line == lines[-1] and width < usual:
                cause += ": the file looks truncated"
            raise InputError(cause, code="unreadable-file")
    return usual


def number(cell: str) -> float | complex | None:
    """One cell in any spelling, or None if it is no number."""
    if len(cell) > LONGEST_CELL:
        return None
    if _PLAIN.fullmatch(cell):
        return float(re.sub("[dDqQ]", "e", cell))
    if match := _WITHOUT_E.fullmatch(cell):
        return float(f"{match[1]}e{match[2]}")
    if match := _COMPLEX.fullmatch(cell):
        cell = f"{match[1] or 0}{JOINT}{match[2]}"
    if cell.count(JOINT) == 1:
        real, imaginary = map(number, cell.split(JOINT))
        if isinstance(real, float) and isinstance(imaginary, float):
            return complex(real, imaginary)
    return None


def _cells_of_field(field: str) -> list[str]:
    """Between two separators stands one cell, or several numbers with spaces between them."""
    pieces = field.split()
    if len(pieces) > 1 and number(pieces[0]) is None:
        return [" ".join(pieces)]
    return pieces or [""]


def _dialect_of(lines: list[str]) -> _Dialect:
    sample = _sample(lines)
    # A comma within (re,im) separates no cells.
    without_pairs = _PAIR.sub("0", sample) if "." in sample else sample
    may_have_decimal_comma = "." not in sample and bool(re.search(r"\d,\d", sample))
    for separator in ";|":
        if separator in without_pairs:
            return _Dialect(separator, may_have_decimal_comma or bool(re.search(r"\d,\d", without_pairs)))
    if "," not in without_pairs:
        return _Dialect(None, False)
    if not may_have_decimal_comma:
        return _Dialect(",", False)
    if re.search(r'"\s*[-+]?\d+,\d+([eEdD][-+]?\d+)?\s*"', sample):
        return _Dialect("," if re.search(r'",|,"', sample) else None, True)
    words = sample.split()
    has_spaces = len(words) > sample.count("\n") + 1
    if has_spaces and all(word.count(",") < 2 and not word.endswith(",") for word in words):
        return _Dialect(None, True)
    return _Dialect(",", False)


def _sample(lines: list[str]) -> str:
    """Some rows of numbers from all over the file."""
    spread = [line[:SAMPLED_CHARACTERS] for line in lines[:: max(len(lines) // SAMPLED_LINES, 1)]]
    rows = [line for line in spread if _LIKE_ROW.match(line)]
    if len(rows) < 2:
        rows = [line for line in spread if _LIKE_ROW.match(line) or _NUMBER_AFTER_LABEL.search(line)]
    # A title may start with a digit too, so the first rows have no say.
    return "\n".join(rows[len(rows) // 4 :])


def _is_damaged_row(cells: list[str], width: int) -> bool:
    """Whether a line above the data is more like a row of them than like a title."""
    first = cells[0]
    if len(cells) <= width and isinstance(number(first), float) and not first.isdigit():
        return True
    numeric = sum(1 for cell in cells if _LIKE_NUMBER.fullmatch(cell) or number(cell) is not None)
    if len(cells) == width:
        return 2 * numeric >= width
    return 2 * numeric > max(width, len(cells))


def _check_column_of_text(lines: dict[int, list[str]], columns: Sequence[int]) -> None:
    """For a file in which no line is a row of numbers: name the column that has text in the last ones."""
    places = sorted(lines)[-2:]
    numeric = [
        [column for column, cell in enumerate(lines[place], 1) if number(cell) is not None]
        for place in places
    ]
    if len(places) < 2 or numeric[0] != numeric[1] or len(numeric[0]) < 2:
        return
    cells = lines[places[-1]]
    texts = [column for column in columns or range(1, len(cells) + 1) if column not in numeric[0]]
    # A column of numbers in a spelling that is not known must not be left out.
    if texts and not _LIKE_NUMBER.fullmatch(cells[texts[0] - 1].strip("[]-")):
        raise InputError(
            f"column {texts[0]} holds text, such as {_shown(cells[texts[0] - 1])} in line {places[-1]}",
            Remedy.use("to take only the numbers", columns=",".join(map(str, numeric[0]))),
            code="unreadable-file",
        )


def _bad_row(line: int, cells: list[str], columns: Sequence[int]) -> InputError:
    """The error for the first of the `columns`, or of all, that holds no number."""
    if columns and len(cells) < max(columns):
        return InputError(
            f"line {line} has only {len(cells)} columns, so the file looks truncated or damaged",
            code="unreadable-file",
        )
    column = next(
        column for column in columns or range(1, len(cells) + 1) if number(cells[column - 1]) is None
    )
    fault, advice = _fault(cells[column - 1])
    return InputError(f"line {line}, column {column} {fault}", Remedy.other(advice), code="unreadable-file")


def _fault(cell: str) -> tuple[str, str]:
    """What is wrong with a cell, and what to do about it."""
    if STRAY_POINT in cell:
        return "has a point in a file with decimal commas", "use one kind throughout"
    if re.fullmatch(rf"\[{REAL}\]", cell):
        return "is in brackets", "write a minus sign if that is meant"
    advice = "mend it, or put # before a line that is not data"
    if not cell:
        return "is empty", advice
    if re.fullmatch(r"\W*nan\b.*", cell, re.IGNORECASE):
        return "is NaN", advice
    return f"holds {_shown(cell)}, which is no number", advice


def _shown(cell: str) -> str:
    return repr(cell.replace(JOINT, ",")[:30])


def _not_finite(line: int, column: int, value: complex) -> InputError:
    fault = "NaN" if np.isnan(value) else "infinite or too large"
    return InputError(
        f"line {line}, column {column} is {fault}",
        Remedy.other("mend or remove that row"),
        code="invalid-data",
    )


def _check_last_cell(line: int, last_cells: list[str]) -> None:
    """For a file without a final line end: refuse a last cell that lacks what the cells above it all have."""
    *above, last = (_form(cell) for cell in last_cells[-ALIKE_CELLS - 4 :])
    if len(above) < 3:
        return
    has_lost_digits = len(above) >= ALIKE_CELLS and len(set(above)) == 1 and len(above[0]) > max(len(last), 3)
    if has_lost_digits or _has_lost_exponent(last_cells, above, last):
        raise InputError(
            f"line {line} stops in the middle of a number: the file looks truncated", code="unreadable-file"
        )


def _form(cell: str) -> str:
    """What follows the decimal point, with 0 for every digit and sign."""
    return re.sub(r"[\d+-]", "0", cell.lstrip("+-").partition(".")[2])


def _has_lost_exponent(last_cells: list[str], forms_above: list[str], last_form: str) -> bool:
    if not all(re.search("[eEdD]", form) for form in forms_above):
        return False
    if re.search("[eEdD]00", last_cells[-1][-4:] + last_form):
        return False
    *sizes_above, size = (abs(number(cell) or 0) for cell in last_cells[-4:])
    return size > LOST_EXPONENT * max(sizes_above)


def parse_json(text: str) -> dict[str, Any]:
    # Each number takes far more memory than its text, so a file with too many is refused unparsed.
    check_limit("matrix elements", text.count(",") // 2)
    if re.search(r"\d\.(?!\d)", text):
        text = _BARE_POINT.sub(lambda match: match[1] or ".0", text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole_number)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg})"
        if not text.rstrip().endswith(("}", "`")):
            cause += ": the file looks truncated"
        raise InputError(cause, code="unreadable-file") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", code="unreadable-file") from None
    if not isinstance(document, dict):
        raise InputError("expected a JSON object, in braces", code="unreadable-file")
    return document


def _whole_number(digits: str) -> int | float:
    return int(digits) if len(digits) <= MOST_DIGITS else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"the key {key!r} appears twice with different values", code="unreadable-file")
        found[key] = value
    return found


def json_array(value: Any, name: str) -> Array:
    """An array of real numbers, which may be in quotes."""

    def as_floats(item: Any, depth: int) -> Any:
        if isinstance(item, list) and depth < DEEPEST:
            return [member if type(member) is float else as_floats(member, depth + 1) for member in item]
        found: Any = number(item.strip()) if isinstance(item, str) else item
        # To Python, true and false are whole numbers too.
        if type(found) not in (float, int):
            raise InputError(f"{name} holds {json.dumps(item)[:30]}, which is no number", code="invalid-data")
        return float(found)

    return numeric(as_floats(value, 0), name, real=True)


def json_complex(value: Any, name: str) -> Array:
    """A complex array from {"real": …, "imag": …}."""
    if not isinstance(value, dict) or not {"real", "imag"} <= value.keys():
        raise InputError(f'{name} must have the keys "real" and "imag"', code="invalid-data")
    real = json_array(value["real"], f"{name}.real")
    imaginary = json_array(value["imag"], f"{name}.imag")
    if real.shape != imaginary.shape:
        raise InputError(
            f"{name} has real parts of shape {real.shape} but imaginary parts of {imaginary.shape}",
            code="invalid-data",
        )
    return np.asarray(real + 1j * imaginary)
