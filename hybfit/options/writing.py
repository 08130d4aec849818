"""The options of `hybfit.write`, and of every command that writes a bath."""

from dataclasses import dataclass

from hybfit.options.declaration import OptionGroup, option


@dataclass(frozen=True, kw_only=True, eq=False)
class WriteOptions(OptionGroup):
    title = "Output"

    format: str | None = option(
        None,
        "The format of the bath: table, latex, chain, json, h5, edipack-normal, edipack-hybrid, "
        "edipack-replica, edipack-general, fcidump or h0. By default the ending of the file sets it.",
        metavar="FORMAT",
    )
    digits: int | None = option(
        None, "The decimals in a table. By default 4, or more where the error needs them.", metavar="N"
    )
