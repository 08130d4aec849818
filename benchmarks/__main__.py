"""Run the benchmarks and print Markdown tables. The exit status is 1 if a target is missed."""

import argparse
import inspect
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.common import MISSED, machine
from hybfit.core.parallel import single_thread

# Each section, and the module with its function `run`, which may take `qmc` or `figures`.
SECTIONS = {
    "accuracy": "accuracy",
    "scales": "scales",
    "physics": "physics",
    "real-materials": "real_materials",
    "many-poles": "many_poles",
    "large": "large",
    "real-axis": "real_axis",
    "bound": "bound",
    "structure": "structure",
    "shortcuts": "shortcuts",
    "adapol": "adapol",
    "peers": "peers",
    "triqs": "partners.triqs",
    "edipack": "partners.edipack",
    "dcore": "partners.dcore",
    "scaling": "scaling",
    "sites": "sites",
    "dmft": "dmft",
    "solvers": "solvers",
}
# These run only if they are named, since they take long.
LONG_SECTIONS = {"paper": "paper", "paper-dmrg": "paper_dmrg"}


def main() -> int:
    modules = SECTIONS | LONG_SECTIONS
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "section", nargs="*", help=f"any of {', '.join(modules)}; default: all but the paper's"
    )
    parser.add_argument(
        "--qmc", type=Path, help="a folder with qmc_2x2.dat, qmc_4x4.dat and their .map files"
    )
    parser.add_argument("--figures", type=Path, help="a folder for the figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.section) - set(modules):
        parser.error(f"no section {', '.join(unknown)}")
    folders = {"qmc": arguments.qmc, "figures": arguments.figures}

    print(machine())
    for section in arguments.section or SECTIONS:
        print(f"\n## {section}", flush=True)
        run = import_module(f"benchmarks.{modules[section]}").run
        with single_thread():
            run(**{name: folders[name] for name in inspect.signature(run).parameters if name in folders})
    print()
    for target in MISSED:
        print(f"Missed: {target}")
    if not MISSED:
        print("Every target holds.")
    return 1 if MISSED else 0


if __name__ == "__main__":
    sys.exit(main())
