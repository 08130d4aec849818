"""What the user of a file with the one-body matrix must know of its impurity's block."""

from hybfit.core.results import Record
from hybfit.io.codes.levels import offset_origin
from hybfit.remedies import Remedy, with_remedies


def impurity_block_advice(record: Record) -> str:
    """Whether the block has the levels h − μ, or still needs them."""
    origin = offset_origin(record)
    if origin == "level" and record.report["settings"].get("level") is None:
        return "The impurity's block is h − μ from G₀ already: add no levels."
    if origin == "level":
        return "The impurity's block holds the level h − μ already: add no levels."
    if origin == "unknown":
        return "The impurity's block is the offset: h − μ if Δ came from G₀, and else to be added to that."
    if origin == "none":
        finding = "The impurity's block is zero: add its levels h − μ."
    else:
        finding = "The impurity's block is the constant in Δ: add the levels h − μ to it."
    return with_remedies(finding, [Remedy.use("to have them added", level=...)])
