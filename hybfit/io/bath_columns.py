"""What the columns are in a bath table that hybfit did not write.

Such a table counts as ε, V₁ … Vₙ only if nothing in it says otherwise. Its header speaks first, and may also
name complex couplings, or a pair ε, V for each orbital. Where it names nothing, the numbers must not
look like a function on a grid, nor like a bath in another layout.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.grids import describe_grid
from hybfit.core.orbitals import spin_of
from hybfit.errors import InputError, Remedy
from hybfit.io.files import as_pairs

LAYOUT = (
    "a table with a row for each site, under the line `# epsilon V_1 V_2 …`, or under `# e1 v1 e2 v2 …` if "
    "each orbital has sites of its own"
)

# Fewer rows can be evenly spaced and of one sign by chance.
LEAST_ROWS = 8
# The rising energies of a bath are an uneven grid too, so that is evidence only in a longer table.
LEAST_ROWS_IF_UNEVEN = 32
# Matsubara frequencies may have been printed with few digits.
MATSUBARA_RTOL = 1e-3
# Over the second half of a table, ω Im Δ changes by less than this share if it has reached its tail.
TAIL_RTOL = 0.02
# Fewer couplings can be in order by chance.
LEAST_ROWS_IN_ORDER = 6
# A column has the energies of another with a shift, if their difference varies by less than this share.
SHIFTED_RTOL = 1e-6
# Codes put at most this many columns of indices in front of the frequency.
MOST_INDEX_COLUMNS = 5

# Some name the energy of a site ω too, so the name counts only in front of a real or an imaginary part.
_NAMES_OF_A_FUNCTION = re.compile(
    r"\W*(omega|ω|tau|τ)\b|\W*(i?(w|ω|omega)_?n?|freq\w*)\W+(re|im)(al|ag)?(?-i:(?![a-z]))", re.IGNORECASE
)

_SUFFIX = r"(?:[abiklnp\d↑↓]|bath|orb|up|down|dn|dw|do){0,8}"
_COUPLING = rf"(?:v|tpar|couplings?|t|hop|hoppings?|hyb|hybridi[sz]ations?){_SUFFIX}"
_OTHER_THINGS = (
    r"[ijkln]|idx|index|site|orb|orbital|spin|band|iter|iteration|step|loop",  # an index
    rf"v.{{0,3}}(?:\^2|²|sq)|weights?|residues?|(?:gamma|γ){_SUFFIX}",  # a squared coupling
    rf"(?:d|delta|δ|gap|pairing){_SUFFIX}",  # a pairing field
    r"occ\w*|dos|chi2?|err|error|(?:re|im|real|imag)(?:delta|δ)?",  # a result
)
# What a name stands for: an energy E, a coupling V, its parts R and I, or another thing X. The first pattern
# counts that fits the name, in lower case and without punctuation.
_ROLES = {
    "X": "|".join(_OTHER_THINGS),
    "E": rf"(?:e|en|eps|epsilon|ε|ϵ|energy|energies|levels?|xi|onsite|poles?){_SUFFIX}",
    "V": _COUPLING,
    "R": rf"re(?:al)?{_COUPLING}|{_COUPLING}re(?:al)?",
    "I": rf"im(?:ag)?{_COUPLING}|{_COUPLING}im(?:ag)?",
}


class BathColumns(NamedTuple):
    energies: Array
    couplings: Array
    reading: str  # how the columns were taken, for the summary
    is_named: bool = True  # whether the header has said so
    orbitals: tuple[str, ...] = ()


def bath_columns(values: Array, notes: list[str]) -> BathColumns:
    """The sites in the rows `values`, above which the lines `notes` stand."""
    names, roles = _named_columns(notes, values.shape[1])
    energies, rest = values[:, 0], values[:, 1:]
    as_named = f"the columns {' '.join(names)}"
    if re.fullmatch("EV(EV)+", roles):
        # Each orbital's column of couplings is a block of its own.
        couplings = np.repeat(np.eye(len(names) // 2), len(values), axis=0) * values.T[1::2].reshape(-1, 1)
        spins = [spin_of(name) for name in names[1::2]]
        orbitals = tuple(map(str, spins)) if set(spins) == {"up", "down"} and len(spins) == 2 else ()
        reading = f"{as_named}, as ε and V of each orbital's own sites"
        return BathColumns(values.T[::2].ravel(), couplings, reading, orbitals=orbitals)
    if evidence := _sign_of_a_function(values, notes):
        raise InputError(
            f"this is Δ on a grid, not a bath: {evidence}",
            Remedy.other("fit it to get a bath"),
            Remedy.other("put the line `# epsilon V_1 …` above the rows if they are sites after all"),
            code="invalid-data",
        )
    if re.fullmatch("EV+", roles):
        return BathColumns(energies, rest, f"{as_named}, as ε and its coupling to each orbital")
    if re.fullmatch("E(RI)+", roles):
        return BathColumns(
            energies, rest[:, ::2] + 1j * rest[:, 1::2], f"{as_named}, as ε and complex couplings"
        )
    if not re.fullmatch(r"([E?][V?]*)?", roles):
        raise _other_layout(f"its header names {as_named}")
    if evidence := _sign_of_another_layout(values):
        raise _other_layout(evidence)
    reading = "a table that does not name its columns, as ε and then its coupling to each orbital"
    return BathColumns(energies, rest, reading, is_named=False)


def _other_layout(evidence: str) -> InputError:
    return InputError(
        f"the columns do not seem to be ε, V_1, V_2, …: {evidence}",
        Remedy.other(f"if it is a bath, give it as {LAYOUT}"),
        code="ambiguous-input",
    )


# What names say


def _role(name: str) -> str:
    """One of the letters of `_ROLES`, or ? for a name that says nothing, such as that of an orbital."""
    plain = re.sub(r"^\d+[:.)]|^bath|[^\w^²↑↓]|_", "", name.lower().replace("**", "^"))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), "?")


def _role_of_column(name: str) -> str:
    """Above a column, any label may follow the symbol, as in V_xy. But e_g and t_2g are orbitals."""
    labelled = re.fullmatch(r"(?!e_?g|t_)([^\W_]+)_\w+", name.lower())
    if _role(name) == "?" and labelled and _role(labelled[1]) in "EV":
        return _role(labelled[1])
    return _role(name)


def _named_columns(notes: list[str], width: int) -> tuple[list[str], str]:
    """The names of the columns with their roles, from the last line that has one for each."""
    for note in reversed(notes):
        without_units = re.sub(r"[(\[/] ?(m?eV|Ry|Ha|[Dt])\b ?[)\]]?", "", note.lstrip('#%!/ "'))
        names = re.findall(r"[^\s,;\"']+", re.sub(r"(?i)^\W*columns?:|\s\|\s", " ", without_units))
        roles = "".join(map(_role_of_column, names))
        if len(names) != width and re.fullmatch("[EVX]*E[EVX]*E[EVX]*", roles) and "V" in roles:
            # The names promise several energies in a row, and a column is missing or left over.
            return names, "X"
        if len(names) != width or "=" in note or any(name.isdigit() for name in names):
            continue
        if [name.lower() for name in names[1:]] == ["v2"]:
            # With no V1 beside it, this is the square.
            roles = roles[0] + "X"
        # A title may have as many words by chance, and some of them may be "spin" or "energies".
        known = roles.replace("?", "")
        if roles[0] == "E" or {"E", "V"} <= set(known) or (roles[0] != "?" and len(known) > 1):
            return names, roles
    return [], ""


def names_of_a_bath(names: Iterable[str]) -> tuple[str, str] | None:
    """Among the keys or paths of a file, one that names energies and one that names couplings."""
    found: dict[str, str] = {}
    for name in names:
        for part in name.split("/"):
            # Lattice models have an energy and a hopping too, and Δ may be called hyb.
            if "bath" in name.lower() or not re.match("t(?!par)|h", part.lower()):
                found.setdefault(_role(part), name)
    return (found["E"], found["V"]) if "E" in found and "V" in found else None


def sections_of_a_bath(text: str) -> tuple[str, str] | None:
    """The labels of energies and of couplings, if they stand one below the other and not side by side."""
    labels = list(
        re.finditer(r"(?m)^([#%! \t]*)([^\W\d]\w*)(?:\(\w*\))?[ \t]*[=:]?[ \t\[]*\n?[ \t]*[-+.\d]", text)
    )
    first_row = re.search(r"(?m)^[ \t]*[-+.\d]", text)
    header_end = first_row.start() if first_row else len(text)
    # Comments above the rows may give the parameters of a model.
    if all(label[1].strip() and label.start() < header_end for label in labels if _role(label[2]) in "EV"):
        return None
    return names_of_a_bath(label[2] for label in labels)


# What the numbers say of a bath in another layout


def _sign_of_another_layout(values: Array) -> str | None:
    if len(values) < 2 or values.shape[1] < 2 or np.iscomplexobj(values):
        return None
    if len(values) == values.shape[1] > 2 and np.array_equal(values, values.T):
        return "it is a symmetric matrix, as a Hamiltonian is"
    if len(values) == 2 and _are_energies_above_couplings(*values):
        return "its first row looks like energies, and its second like couplings"
    for index in range(values.shape[1]):
        if _holds_indices(values, index):
            return f"column {index + 1} holds indices"
        if index and _holds_energies(values, index):
            return f"column {index + 1} looks like energies"
    return None


def _changes_sign(values: Array) -> bool:
    return bool(values.min() < 0 < values.max())


def _are_energies_above_couplings(upper: Array, lower: Array) -> bool:
    is_rising = len(upper) > 2 and (np.diff(upper) > 0).all()
    return bool(is_rising and _changes_sign(upper) and 0 < lower.min() <= lower.max() < upper[-1])


def _holds_indices(values: Array, index: int) -> bool:
    """Whether a column counts from 0 or 1. In a small model, energies and couplings may do so too."""
    distinct = np.unique(values[:, index])
    is_count = len(distinct) > 1 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    if not is_count:
        return False
    if values.shape[1] == 2:
        return index == 0 and distinct[0] == 1 and len(values) > 3
    if index == 0:
        return len(values) > 2 or _changes_sign(values[:, 1])
    return len(values) > 3 and bool((values[:, 1:] % 1).any())


def _holds_energies(values: Array, index: int) -> bool:
    """Whether a later column is more like energies than like couplings, which are small and in no order."""
    first, column, is_pair = values[:, 0], values[:, index], values.shape[1] % 2 == 0
    if values.shape[1] == 2:
        # For one orbital the signs of the couplings mean nothing, so nobody chooses both.
        return bool(first.min() > 0 and _changes_sign(column) and np.abs(column).max() > first.max())
    if not np.ptp(first):
        return False
    if is_pair and np.ptp(column - first) < SHIFTED_RTOL * np.ptp(first):
        return True
    if not _changes_sign(column) or np.ptp(column) < np.ptp(first) / 2:
        return False
    couplings = values[:, 1::2]
    if is_pair and index % 2 == 0 and couplings.min() >= 0 and couplings.max() < np.abs(column).max():
        return True
    return len(values) >= LEAST_ROWS_IN_ORDER and abs(np.sign(np.diff(column)).sum()) == len(values) - 1


# What the numbers say of a function on a grid


def _sign_of_a_function(values: Array, notes: list[str]) -> str | None:
    if any(map(_NAMES_OF_A_FUNCTION.match, notes)):
        return "its header names a frequency or a time"
    if len(values) < LEAST_ROWS:
        return None
    columns = (as_pairs(values) if np.iscomplexobj(values) else values).T
    if any(map(_holds_matsubara_frequencies, columns[: MOST_INDEX_COLUMNS + 1])):
        return "a column holds Matsubara frequencies"
    if len(values) >= LEAST_ROWS_IF_UNEVEN and any(map(_has_a_matsubara_tail, columns)):
        return "a column falls off as 1/ω does on Matsubara frequencies"
    if _is_a_grid(columns[0]) and _has_a_causal_column(columns[0], columns[1:]):
        return "its first column is a grid, and another has the sign of Im Δ throughout"
    if _is_a_grid_from_zero(columns[0]):
        return "its first column is a grid from 0 upwards, as times and bosonic frequencies are"
    return None


def _holds_matsubara_frequencies(column: Array) -> bool:
    """Whether the smallest sizes are 1, 3, 5, … times π/β."""
    sizes, odd = np.unique(np.abs(column))[:LEAST_ROWS], 2 * np.arange(LEAST_ROWS) + 1
    if len(sizes) < LEAST_ROWS or not np.allclose(sizes, sizes[0] * odd, rtol=MATSUBARA_RTOL, atol=0):
        return False
    unit = sizes[-1] / odd[-1]
    # A band that is cut into equal parts has such energies too. One that starts at 0 has round steps.
    if (column > 0).all():
        return not _is_round(unit)
    return _is_round(np.pi / unit)


def _is_round(value: float) -> bool:
    return bool(np.isclose(value, float(f"{value:.3g}"), rtol=1e-6, atol=0))


def _has_a_matsubara_tail(column: Array) -> bool:
    """For tables without a column of frequencies."""
    tail = (column * (2 * np.arange(len(column)) + 1))[len(column) // 2 :]
    return bool(np.ptp(tail) < TAIL_RTOL * np.abs(tail).max())


def _is_a_grid(column: Array) -> bool:
    steps = np.diff(column)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    return len(column) >= LEAST_ROWS_IF_UNEVEN or describe_grid(np.sort(column)) != "uneven"


def _is_a_grid_from_zero(column: Array) -> bool:
    """Whether it starts with the multiples of one step, or is long and thins out. A band has both signs."""
    if column[0] < 0 or (np.diff(column) <= 0).any():
        return False
    multiples = column[:LEAST_ROWS] / (column[1] - column[0])
    if np.allclose(multiples, np.arange(LEAST_ROWS) + (column[0] > 0), rtol=MATSUBARA_RTOL, atol=0):
        return True
    return len(column) >= LEAST_ROWS_IF_UNEVEN and np.median(column) < column[-1] / LEAST_ROWS


def _has_a_causal_column(grid: Array, columns: Array) -> bool:
    """Whether a column is negative for all ω > 0, as Im Δ and Δ(τ) are.

    Couplings can be so too. But then they are constant, or those of another orbital with the opposite sign.
    """
    columns = columns[:, grid > 0]
    for column in columns:
        if len(column) < LEAST_ROWS // 2 or (column > 0).any() or not np.ptp(column):
            continue
        if not np.isclose(columns, -column, atol=0).all(axis=1).any():
            return True
    return False
