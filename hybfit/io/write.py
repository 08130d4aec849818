"""`hybfit.write`"""

import os
from collections.abc import Sequence

from numpy.typing import ArrayLike

from hybfit.caller import called_with
from hybfit.core.bath import Bath
from hybfit.core.orbitals import Spin
from hybfit.core.results import Fit
from hybfit.errors import InputError
from hybfit.io.files import check_writable, write_files
from hybfit.io.formats import ENDINGS, Rendered, as_record, assign, companions, interaction_for, render
from hybfit.io.offset import with_level
from hybfit.options.declaration import Path, documents
from hybfit.options.reading import SpinOptions
from hybfit.options.writing import InteractionOptions, StoredLevelOptions, WriteOptions


@documents(WriteOptions, SpinOptions, StoredLevelOptions, InteractionOptions)
def write(
    bath_or_fit: Bath | Fit,
    path: Path,
    format: str | None = WriteOptions.format,
    *,
    digits: int | None = WriteOptions.digits,
    spins: str | Sequence[Spin] | None = SpinOptions.spins,
    level: Path | ArrayLike | None = StoredLevelOptions.level,
    U: float | None = InteractionOptions.U,
    J: float = InteractionOptions.J,
) -> tuple[str, ...]:
    """Write a bath to a file, whole or not at all.

    Parameters
    ----------
    bath_or_fit : Bath or Fit
        A fit brings its errors, warnings and settings into the formats that have a place for them.
    path : path
        The file, or "-" for standard output.
    {options}

    Returns
    -------
    tuple of str
        Any advice on the input of the solver that reads the file.

    Raises
    ------
    InputError
        If the format cannot hold the bath, or the file cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hybfit
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "FCIDUMP")
    >>> advice = hybfit.write(hybfit.Bath([0.0], [0.5]), path, level=-2, U=4)
    >>> path.read_text().split()[1]
    'NORB=2,NELEC=2,MS2=0,'
    >>> folder.cleanup()
    """
    if not isinstance(bath_or_fit, Bath | Fit):
        raise InputError(f"expected a Bath or a Fit, not {type(bath_or_fit).__name__}", code="invalid-option")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(path).__name__}", code="invalid-option")
    keywords = {"format": format, "digits": digits, "spins": spins, "level": level, "U": U, "J": J}
    with called_with(keywords, offered=keywords):
        digits = WriteOptions.picked_from(keywords).digits
        outputs = assign([os.fsdecode(path)], format, ENDINGS)
        interaction = interaction_for(outputs, InteractionOptions.picked_from(keywords))
        inputs = [os.fsdecode(level)] if isinstance(level, str | os.PathLike) else []
        check_writable([os.fsdecode(path), *companions(outputs)], inputs)
        rendered: Rendered
        if isinstance(bath_or_fit, Fit) and spins is None and level is None:
            # The bath still belongs to the fit's data, on which a rounded table can be measured anew.
            rendered, level_advice = render(bath_or_fit, outputs, digits, interaction), list[str]()
        else:
            record, level_advice = with_level(as_record(bath_or_fit).with_spins(spins), level)
            rendered = render(record, outputs, digits, interaction)
        write_files(rendered.contents)
    return (*level_advice, *rendered.advice)
