"""A table of numbers from text as people, spreadsheets and Fortran save it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.limits import LARGEST, LIMITS, check_limit
from hybfit.errors import InputError
from hybfit.io.text import damage
from hybfit.io.text.dialect import Dialect, dialect_of
from hybfit.io.text.dialect import number as number

# A spreadsheet's marks of a failed formula start with # too, and must not hide a damaged cell.
_COMMENT = re.compile(r"#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?)|^[\s\"]*(?:[%!]|//)")
_LEADING_COMMENTS = re.compile(r"(?:\s*+#.*+)*+")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "“": '"', "”": '"', "\u200b": None})
# No row of a file within the limits is longer.
LONGEST_LINE = 80 * LIMITS["orbitals"] ** 2
# A file may have both signs of ω, and a blank line after each row.
MOST_LINES = 4 * LIMITS["frequencies"]


@dataclass(frozen=True, eq=False)
class Table:
    values: Array  # rows × columns; complex if any cell was written so
    lines: list[int]  # the line of each row, from 1
    notes: list[str]  # comments, titles and column names above the first row
    width: int | None = None  # the number of columns in the file, where only some were parsed


@dataclass
class _Rows:
    """The rows of numbers that have been found, and what is known of each."""

    values: list[Array] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)  # counts the cells that were left out, too
    last_cells: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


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
        raise damage.not_finite(lines[row], columns[index] if columns else index + 1, values[row, index])
    return Table(values, lines, rows.notes, width)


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
    dialect = dialect_of(lines)
    filled = sum(1 for line in lines if line)
    check_limit("frequencies", filled // 2)
    rows = _Rows()
    titles: dict[int, list[str]] = {}
    for place, line in enumerate(lines, 1):
        cells, values = _picked_row(line, dialect, columns) if columns else _whole_row(line, dialect)
        if not cells:
            continue
        if values is None and rows.values:
            raise damage.bad_row(place, cells, columns)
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
        damage.check_last_cell(rows.lines[-1], rows.last_cells)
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


def _whole_row(line: str, dialect: Dialect) -> tuple[list[str], Array | None]:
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


def _picked_row(line: str, dialect: Dialect, columns: Sequence[int]) -> tuple[list[str], Array | None]:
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
        damage.check_column_of_text(titles, columns)
    for place, cells in titles.items():
        width = rows.widths[0] if rows.values else len(cells)
        if not _numbers_the_columns(cells) and damage.is_damaged_row(cells, width):
            raise damage.bad_row(place, cells, columns)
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
