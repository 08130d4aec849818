"""How a line of text falls into cells, and how a cell spells a number."""

import re
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Dialect:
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


def _cells_of_field(field: str) -> list[str]:
    """Between two separators stands one cell, or several numbers with spaces between them."""
    pieces = field.split()
    if len(pieces) > 1 and number(pieces[0]) is None:
        return [" ".join(pieces)]
    return pieces or [""]


def dialect_of(lines: list[str]) -> Dialect:
    sample = _sample(lines)
    # A comma within (re,im) separates no cells.
    without_pairs = _PAIR.sub("0", sample) if "." in sample else sample
    may_have_decimal_comma = "." not in sample and bool(re.search(r"\d,\d", sample))
    for separator in ";|":
        if separator in without_pairs:
            return Dialect(separator, may_have_decimal_comma or bool(re.search(r"\d,\d", without_pairs)))
    if "," not in without_pairs:
        return Dialect(None, False)
    if not may_have_decimal_comma:
        return Dialect(",", False)
    if re.search(r'"\s*[-+]?\d+,\d+([eEdD][-+]?\d+)?\s*"', sample):
        return Dialect("," if re.search(r'",|,"', sample) else None, True)
    words = sample.split()
    has_spaces = len(words) > sample.count("\n") + 1
    if has_spaces and all(word.count(",") < 2 and not word.endswith(",") for word in words):
        return Dialect(None, True)
    return Dialect(",", False)


def _sample(lines: list[str]) -> str:
    """Some rows of numbers from all over the file."""
    spread = [line[:SAMPLED_CHARACTERS] for line in lines[:: max(len(lines) // SAMPLED_LINES, 1)]]
    rows = [line for line in spread if _LIKE_ROW.match(line)]
    if len(rows) < 2:
        rows = [line for line in spread if _LIKE_ROW.match(line) or _NUMBER_AFTER_LABEL.search(line)]
    # A title may start with a digit too, so the first rows have no say.
    return "\n".join(rows[len(rows) // 4 :])
