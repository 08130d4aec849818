"""What a bath is made to keep. A new constraint is a module with an `impose`, and a line in `CONSTRAINTS`."""

from collections.abc import Sequence

from hybfit.fitting.constraints import (
    ansatz,
    auto,
    blocks,
    diagonal,
    generators,
    kramers,
    mirrors,
    real,
    spin,
)
from hybfit.fitting.constraints.protocol import Constraint, Evidence, Structure

# By the words that ask for them, and in the order in which they are imposed.
CONSTRAINTS: dict[str, Constraint] = {
    "--diagonal": diagonal.impose,
    "--real": real.impose,
    "--symmetry FILE": generators.impose,
    "--symmetry spin": spin.impose,
    "--symmetry ph": mirrors.impose_particle_hole,
    "--symmetry nambu": mirrors.impose_nambu,
    "--symmetry kramers": kramers.impose,
    "--ansatz replica": ansatz.impose_replica,
    "--ansatz general": ansatz.impose_general,
    "--symmetry auto": auto.impose,
    "--shared-poles": blocks.share_poles,
    "--per-block": blocks.size_each,
}


def words_of(option: str) -> list[str]:
    """Those that an option such as `--symmetry` takes."""
    return [name.split()[1] for name in CONSTRAINTS if name.startswith(f"{option} ") and name.islower()]


def imposed(asked: Sequence[str], evidence: Evidence) -> Structure:
    structure = Structure(evidence.orbital_basis)
    for name, impose in CONSTRAINTS.items():
        structure = impose(structure, evidence) if name in asked else structure
    return structure
