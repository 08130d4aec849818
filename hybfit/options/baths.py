"""The options of `hybfit.read_bath`, and of the commands that start from a stored bath."""

from dataclasses import dataclass

from hybfit.options.declaration import option
from hybfit.options.reading import SpinOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredBathOptions(SpinOptions):
    title = "Input"

    ed_mode: str | None = option(
        None,
        "The ED_MODE of an EDIpack file of replicas, which does not state it: normal, superc or nonsu2. By "
        "default it comes from EDIpack's input file beside it.",
        metavar="MODE",
        choices=("normal", "superc", "nonsu2"),
    )
