"""The rows that w2dynamics's hgrep prints."""

from pathlib import Path

import numpy as np
import pytest
from support import (
    close,
    columns,
    delta_of,
    diagonal,
    matsubara,
    random_bath,
)

import hybfit

OMEGA = matsubara(10, 30)
BOTH = np.append(-OMEGA[::-1], OMEGA)
BATHS = [[random_bath(2 * band + spin, 3, 1) for spin in (0, 1)] for band in (0, 1)]
# Down comes first.
EXACT = diagonal(np.hstack([delta_of(*BATHS[band][spin], OMEGA)[:, 0] for spin in (0, 1) for band in (0, 1)]))


def rows(iteration, impurity, function):
    lines = []
    for band, spin in np.ndindex(2, 2):
        values = function(delta_of(*BATHS[band][spin], BOTH)[:, 0, 0])
        for omega, real, imaginary in columns(BOTH, values):
            lines.append(
                f"{iteration:8} {impurity:4} {band + 1:4} {spin + 1:4} "
                f"{omega:13.6g}  {real:13.6g} {imaginary:13.6g} \n"
            )
    return "".join(lines)


def write(quantity, *parts):
    header = f"#run.hdf5 {quantity}\n#ter     ineq band spin            iw       value-re      value-im \n"
    Path("rows").write_text(header + "".join(parts))


def test_fiw_of_the_last_iteration_is_conjugated():
    write("fiw", rows("dmft-001", 1, lambda delta: 2 * delta.conj()), rows("dmft-002", 1, np.conj))
    data = hybfit.read("rows")
    close(data.delta, EXACT, 1e-5)
    assert (data.dataset, data.spins) == ("dmft-002/1", ("down", "down", "up", "up"))
    close(hybfit.read("rows", dataset="dmft-001").delta, 2 * EXACT, 1e-5)


def test_the_weiss_field_asks_for_its_kind():
    write("g0iw", rows("dmft-001", 1, lambda delta: 1 / (1j * BOTH - delta)))
    with pytest.raises(hybfit.InputError, match="kind='weiss'"):
        hybfit.read("rows")
    close(hybfit.read("rows", kind="weiss").delta, EXACT, 1e-3)


def test_several_impurities_are_listed(refusal):
    write("fiw", rows("dmft-001", 1, np.conj), rows("dmft-001", 2, np.conj))
    assert "\n  --dataset dmft-001/1\n  --dataset dmft-001/2" in refusal("fit rows --nbath 4")


def test_a_truncated_file():
    write("fiw", rows("dmft-001", 1, np.conj).rpartition("dmft")[0])
    with pytest.raises(hybfit.InputError, match="truncated"):
        hybfit.read("rows")
