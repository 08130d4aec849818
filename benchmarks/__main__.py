"""Run the benchmarks and print Markdown tables. The exit status is 1 if a target is missed."""

import argparse
import sys
from pathlib import Path

from benchmarks import accuracy, bound, dmft, large, paper, peers, scaling, sites, solvers, structure
from benchmarks.common import MISSED, machine
from hybfit.core.threads import single_thread

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
sections = {
    "accuracy": lambda: accuracy.run(arguments.qmc),
    "large": large.run,
    "bound": lambda: bound.run(arguments.qmc),
    "structure": structure.run,
    "peers": peers.run,
    "scaling": lambda: scaling.run(arguments.qmc),
    "sites": lambda: sites.run(arguments.figures),
    "dmft": dmft.run,
    "solvers": solvers.run,
}
# Run only if named, since it takes long.
long = {"paper": lambda: paper.run(arguments.figures)}
parser.add_argument(
    "section", nargs="*", help=f"any of {', '.join(sections | long)}; default: all but the last"
)
parser.add_argument("--qmc", type=Path, help="a folder with qmc_2x2.dat, qmc_4x4.dat and their .map files")
parser.add_argument("--figures", type=Path, help="a folder for the figures")
arguments = parser.parse_args()
if unknown := set(arguments.section) - set(sections | long):
    parser.error(f"no section {', '.join(unknown)}")

print(machine())
with single_thread():
    for name in arguments.section or sections:
        print(f"\n## {name}", flush=True)
        (sections | long)[name]()
print("\n" + ("\n".join(f"Missed: {each}" for each in MISSED) or "Every target holds."))
sys.exit(bool(MISSED))
