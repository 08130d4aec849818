"""`hybfit.write`"""

import os
from collections.abc import Sequence

from hybfit.caller import called_with
from hybfit.core.bath import Bath
from hybfit.core.orbitals import Spin
from hybfit.core.results import Fit, Record
from hybfit.errors import InputError
from hybfit.io.files import check_writable, write_files
from hybfit.io.formats import ENDINGS, assign, companions, render
from hybfit.io.native.rounding import check_digits


def write(
    bath_or_fit: Bath | Fit,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    digits: int | None = None,
    spins: str | Sequence[Spin] | None = None,
) -> tuple[str, ...]:
    """Write a bath, whole or not at all, in `format` or that of the ending. A `Fit` brings its errors.

    Returns any advice on the input of the solver that reads the file. Bad input raises `InputError`.
    """
    if not isinstance(bath_or_fit, Bath | Fit):
        raise InputError(f"expected a Bath or a Fit, not {type(bath_or_fit).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(path).__name__}")
    check_digits(digits)
    outputs = assign([os.fsdecode(path)], format, ENDINGS)
    check_writable([outputs[0][0], *companions(outputs)], ())
    with called_with({"spins": spins}, offered=("format", "digits", "spins")):
        if isinstance(bath_or_fit, Fit) and spins is None:
            rendered = render(bath_or_fit, outputs, digits)
            contents, advice = rendered.contents, rendered.advice
        else:
            record = Record.of(bath_or_fit) if isinstance(bath_or_fit, Fit) else Record(bath_or_fit)
            stored = render(record.with_spins(spins), outputs, digits)
            contents, advice = stored.contents, stored.advice
    write_files(contents)
    return tuple(advice)
