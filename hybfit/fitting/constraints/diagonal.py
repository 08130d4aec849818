"""--diagonal: no site couples to two orbitals. The errors still count the elements that are left out."""

from dataclasses import replace

import numpy as np

from hybfit.core.blockwise import Pattern
from hybfit.fitting.constraints.protocol import Evidence, Structure


def impose(structure: Structure, evidence: Evidence) -> Structure:
    pattern = Pattern(list(np.arange(evidence.delta.size)[:, None]))
    return replace(structure, pattern=pattern, causes=(*structure.causes, "--diagonal"))
