"""Whole processes, long grids, large matrices and two workers."""

import compileall
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import h5py
import numpy as np

import hybfit
from benchmarks.common import ROOT, best_known, load, process, source, target, targets, timed

IMPORTS = "import numpy, scipy.linalg, h5py, typer, rich.console"


def run(qmc: Path | None) -> None:
    # An installed package is compiled, so this one is too, even where PYTHONDONTWRITEBYTECODE is set.
    compileall.compile_dir(ROOT / "hybfit", quiet=1)
    sample_fit = ("-m", "hybfit", "fit", ROOT / "sample_data/delta.h5", "--npoles", 6)
    pairs = [(process(*sample_fit)[0], process("-c", IMPORTS)[0]) for _ in range(15)]
    sample, imports = map(median, zip(*pairs, strict=True))
    targets()
    target(f"The sample fit ({sample:.2f} s) over the imports alone", sample / imports, most=1.5)
    seconds, name = _slowest_row(qmc)
    target(f"The slowest row ({name}) over the sample fit", seconds / sample, most=10)
    for option, size in (("npoles", 6), ("nbath", 16)):
        target(f"10,000 over 1,000 frequencies, {option} {size}", _long_grid({option: size}), most=2)
    seconds, peak = _large_matrix()
    target("40 × 40 with 8 poles over the sample fit", seconds / sample, most=60)
    target("Its memory, GB", peak / 1e9, most=1)
    scan = partial(hybfit.scan, *load("hubbard_3x3"), npoles=4, starts=1000, range=(-10, 10))
    gains = [timed(scan, 1)[1] / timed(partial(scan, jobs=2), 1)[1] for _ in range(3)]
    target("1,000 starts, times faster with `--jobs 2`", median(gains), least=1.7)


def _slowest_row(qmc: Path | None) -> tuple[float, str]:
    """The seconds and the name of the row of best_known.tsv whose command takes longest."""
    rows = []
    for case, mode, size, _ in best_known(qmc):
        found = source(case, qmc)
        assert found is not None
        path, options = found
        flags = [f"--{name}={value}" for name, value in options.items()]
        seconds, _ = process("-m", "hybfit", "fit", path, *flags, f"--{mode}", size)
        rows.append((seconds, f"{case}, {mode} {size}"))
    return max(rows)


def _long_grid(size: dict[str, int]) -> float:
    """The time on 10,000 Matsubara frequencies over that on 1,000, for one 4 × 4 function at β = 100."""
    bath = hybfit.fit(*load("doped_2x2_beta100"), npoles=12).bath
    grids = [(2 * np.arange(count) + 1) * np.pi / 100 for count in (1000, 10_000)]
    short, long = (timed(partial(hybfit.fit, omega, bath(1j * omega), **size), 9)[1] for omega in grids)
    return long / short


def _large_matrix() -> tuple[float, float]:
    """The seconds and peak bytes for 400 random sites coupled to 40 orbitals, with 0.1 % of noise."""
    random = np.random.default_rng(0)
    omega = (2 * np.arange(1000) + 1) * np.pi / 50
    delta = hybfit.Bath(random.uniform(-3, 3, 400), random.normal(size=(400, 40)) / 20)(1j * omega)
    noise = random.normal(size=(*delta.shape, 2)).view(complex)[..., 0]
    delta += 1e-3 * noise * np.linalg.norm(delta) / np.linalg.norm(noise)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(f"{folder}/large.h5", "w") as file:
            file["omega"], file["delta"] = omega, delta
        return process("-m", "hybfit", "fit", f"{folder}/large.h5", "--npoles", 8)
