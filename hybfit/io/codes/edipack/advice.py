"""What to set in EDIpack's input for a bath that has been written."""

import os

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Record
from hybfit.io.codes.edipack.basis import between_halves
from hybfit.io.codes.edipack.layout import Layout
from hybfit.io.codes.edipack.orbitals import edipack_order
from hybfit.io.codes.levels import offset_origin

# Elements of the offset under this share of its largest, or of the largest coupling, count as zero.
ZERO_OFFSET_RTOL = 1e-8
# EDIpack stops on more orbitals than this, unless the interaction is given term by term.
MOST_KANAMORI_ORBITALS = 5

_KEEP_HFMODE = "keep HFMODE as in the run that made it, since EDIpack's G₀ leaves the Hartree shift out"
_BARE_LEVEL = "a bare level needs HFMODE=F"


def input_advice(record: Record, layout: Layout) -> str:
    """Sentences, the last of them without its full stop."""
    sentences = [f"In EDIpack's input set {layout.settings}"]
    if layout.norb > MOST_KANAMORI_ORBITALS:
        sentences.append(
            f"With more than {MOST_KANAMORI_ORBITALS} orbitals it needs ED_USE_KANAMORI=F, and the "
            "interaction term by term"
        )
    offset = visible_offset(record.bath)
    is_complex = offset.imag.any() or (layout.basis is not None and layout.basis.imag.any())
    if layout.mode == "normal" and is_complex:
        sentences.append(
            "This mode needs a complex build, made with CMPLX_NORMAL, since any other drops the imaginary "
            "parts in silence"
        )
    if layout.basis is not None:
        sentences.append(
            f"The driver must still call ed_set_H{layout.bath_type} with {len(layout.basis)} matrices, "
            "which those of hbasis.restart then replace"
        )
    if record.bath.offset is not None:
        sentences += _on_origin_of_offset(record) + _on_elements_of_offset(offset, layout)
    return ". ".join(sentences)


def visible_offset(bath: Bath) -> Array:
    """The offset in EDIpack's order, with zeros in place of rounding."""
    order = edipack_order(bath)
    if bath.offset is None:
        return np.zeros((len(order), len(order)))
    least = ZERO_OFFSET_RTOL * max(np.abs(bath.offset).max(), np.abs(bath.couplings).max(initial=0))
    parts = np.ascontiguousarray(bath.offset[np.ix_(order, order)], complex).view(float)
    return np.where(np.abs(parts) > least, parts, 0.0).view(complex)


def _on_origin_of_offset(record: Record) -> list[str]:
    origin, lacking = offset_origin(record), "The file has no place for the offset"
    if origin == "constant":
        return [f"{lacking}, a constant in Δ: add it to Hloc"]
    hfmode = f"For G₀ from EDIpack, {_KEEP_HFMODE}"
    if not _comes_from_edipack(record):
        hfmode += f"; {_BARE_LEVEL}"
    if origin == "level":
        return [
            f"{lacking}. It is the impurity level, so Hloc − XMU must equal it. Do not add it to Hloc",
            hfmode,
        ]
    return [
        f"{lacking}. If Δ came from G₀, that is the impurity level, so Hloc − XMU must equal it; else add it "
        "to Hloc",
        hfmode,
    ]


def _comes_from_edipack(record: Record) -> bool:
    """Its files have Im before Re, apart from those that its own fit writes."""
    settings = record.report["settings"]
    name = os.path.basename(str(settings.get("source", "")))
    return settings.get("level") is None and (
        bool(settings.get("imag_first")) or name.startswith("fit_weiss")
    )


def _on_elements_of_offset(offset: Array, layout: Layout) -> list[str]:
    sentences = []
    if layout.mode == "superc":
        sentences.append("That is its block of particles; the one beside it is the anomalous Hloc")
        # EDIpack's normal bath needs both blocks diagonal.
        blocks = np.array([offset[: layout.norb, : layout.norb], between_halves(offset)])
    else:
        blocks = offset[None]
    largest = np.abs(blocks * (1 - np.eye(blocks.shape[-1]))).max()
    if not largest:
        return sentences
    sentences.append(f"It has off-diagonal elements up to {largest:.2g}, which a JSON output holds in full")
    if layout.mode == "normal" and layout.nspin == 2 and between_halves(offset).any():
        sentences.append("They mix the spins, which needs ED_MODE=nonsu2 and a replica or general bath")
    elif layout.bath_type == "normal":
        sentences.append(f"BATH_TYPE=normal stops on such an Hloc: use {spell('format', 'edipack-hybrid')}")
    return sentences
