"""Rows of a table that are damaged or cut short, and the errors that say where."""

import re
from collections.abc import Sequence

import numpy as np

from hybfit.errors import InputError
from hybfit.io.text.dialect import JOINT, REAL, STRAY_POINT, number
from hybfit.remedies import Remedy

# What is left of a number that overflowed, or was mistyped. Fortran prints stars for one that does not fit.
_LIKE_NUMBER = re.compile(r"[-+(\[]*(\d*[.,]\d.*|\d+|nan.*|inf(inity)?\)?|\*+|#.*)", re.IGNORECASE)
# A number that has lost its exponent is larger than those above it by at least this factor.
LOST_EXPONENT = 30
# So many cells of one form show that a program has written them all alike.
ALIKE_CELLS = 21


def is_damaged_row(cells: list[str], width: int) -> bool:
    """Whether a line above the data is more like a row of them than like a title."""
    first = cells[0]
    if len(cells) <= width and isinstance(number(first), float) and not first.isdigit():
        return True
    numeric = sum(1 for cell in cells if _LIKE_NUMBER.fullmatch(cell) or number(cell) is not None)
    if len(cells) == width:
        return 2 * numeric >= width
    return 2 * numeric > max(width, len(cells))


def check_column_of_text(lines: dict[int, list[str]], columns: Sequence[int]) -> None:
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


def bad_row(line: int, cells: list[str], columns: Sequence[int] = ()) -> InputError:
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


def not_finite(line: int, column: int, value: complex) -> InputError:
    fault = "NaN" if np.isnan(value) else "infinite or too large"
    return InputError(
        f"line {line}, column {column} is {fault}",
        Remedy.other("mend or remove that row"),
        code="invalid-data",
    )


def check_last_cell(line: int, last_cells: list[str]) -> None:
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
