"""A diagonal bath: no site couples to two orbitals. The errors still count the other elements."""

from dataclasses import replace

import numpy as np

from hybfit.caller import spell
from hybfit.core.blockwise import Pattern
from hybfit.fitting.constraints.structure import Evidence, Structure


def impose(structure: Structure, evidence: Evidence) -> Structure:
    pattern = Pattern(list(np.arange(evidence.delta.size)[:, None]))
    return replace(structure, pattern=pattern, causes=(*structure.causes, spell("diagonal", True)))
