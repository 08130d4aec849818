"""The formats of a bath, and which one an output gets."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from hybfit.bath import Bath
from hybfit.errors import InputError
from hybfit.results import Fit
from hybfit.writers import edipack, one_body, table
from hybfit.writers.chain import chain_document
from hybfit.writers.document import bath_document, to_hdf5, to_json

HDF5_ENDINGS = (".h5", ".hdf5", ".hdf")


@dataclass(frozen=True)
class Job:
    fit: Fit
    path: str
    digits: int
    extra: dict[str, Any] = field(default_factory=dict)  # more keys for JSON and HDF5

    @property
    def npoles(self) -> int | None:
        return self.fit.settings.get("npoles")


@dataclass(frozen=True)
class Format:
    endings: tuple[str, ...]
    write: Callable[[Job], bytes]
    rounds: bool = False
    # Refuses, before the fit, a kind of bath and a number of sites that the format cannot hold.
    check: Callable[[Bath, int | None], None] | None = None
    advice: Callable[[Job], str] | None = None


def _edipack(normal: bool) -> Format:
    return Format(
        (".restart",) * normal,
        lambda job: edipack.restart(job.fit.bath, normal, job.npoles),
        check=lambda bath, nbath: edipack.check(bath, normal, nbath),
        advice=lambda job: edipack.advice(job.fit.bath, normal, job.npoles),
    )


def _chain(job: Job) -> bytes:
    return (to_hdf5 if job.path.lower().endswith(HDF5_ENDINGS) else to_json)(chain_document(job.fit.bath))


FORMATS = {
    "table": Format((".dat", ".txt"), lambda job: table.plain(job.fit, job.digits), rounds=True),
    "latex": Format((".tex",), lambda job: table.latex(job.fit, job.digits), rounds=True),
    "chain": Format((".chain.json", ".chain.h5"), _chain),
    "json": Format((".json",), lambda job: to_json(bath_document(job.fit) | job.extra)),
    "h5": Format(HDF5_ENDINGS, lambda job: to_hdf5(bath_document(job.fit) | job.extra)),
    "edipack-normal": _edipack(normal=True),
    "edipack-hybrid": _edipack(normal=False),
    "fcidump": Format(
        ("fcidump",),
        lambda job: one_body.fcidump(job.fit.bath),
        check=lambda bath, _: one_body.check_real(bath),
    ),
    "h0": Format(("h0.in", ".h0"), lambda job: one_body.h0(job.fit.bath)),
}


def assign(
    paths: list[str], chosen: str | None, endings: dict[str, tuple[str, ...]]
) -> list[tuple[str, str]]:
    """Each output with its format; `-` is standard output, and the first of `endings` the default.

    `chosen` rules a single output. Among several it goes to those whose ending names no other format.
    """
    if chosen is not None and chosen not in endings:
        raise InputError(f"--format must be one of {', '.join(endings)}, not {chosen!r}")
    paths = paths or ["-"]
    if chosen is not None and len(paths) == 1:
        return [(paths[0], chosen)]
    assigned = []
    for path in paths:
        name = os.path.basename(path).lower()
        if name.endswith((".png", ".pdf", ".svg")):
            raise InputError(f"{path}: a picture is written by --plot, not by -o")
        named = next((each for each in endings if name.endswith(endings[each])), None)
        if chosen is not None and (named is None or name.endswith(".restart")):
            named = chosen
        assigned.append((path, named or next(iter(endings))))
    if chosen is not None and chosen not in dict(assigned).values():
        raise InputError(
            f"every -o has an ending that names another format than {chosen}: add one that does not, such as "
            f"bath{(endings[chosen] or ('.restart',))[0]}, or `-o -` for standard output"
        )
    return assigned
