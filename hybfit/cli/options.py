"""Every option that commands share, in groups. Their fields are the keywords of the Python calls."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Argument, Option

from hybfit.api import make_options
from hybfit.core.grids import is_weight_formula
from hybfit.core.hybridization import Hybridization
from hybfit.fitting.constraints import words_of
from hybfit.fitting.options import DEFAULT_MAXITER, Options
from hybfit.io.formats import FORMATS
from hybfit.io.read import read


def option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    return Option(name, help=text, show_default=False)


Spins = Annotated[
    str | None,
    option("ORDER", "Which orbital is which spin: up-down, down-up, interleaved, or both for each."),
]


@dataclass
class Input:
    file: Annotated[str, Argument(metavar="FILE", help="The data, or - for standard input.")]
    dataset: Annotated[str | None, option("PATH", "The HDF5 dataset or group.")] = None
    omega: Annotated[str | None, option("SOURCE", "Frequencies kept elsewhere: an HDF5 path or a file.")] = (
        None
    )
    beta: Annotated[float | None, option("B", "The data sit on (2n+1)π/B, or on steps from 0 to B.")] = None
    block: Annotated[list[str] | None, option("NAME", "Keep this block, spin or orbital. Repeatable.")] = None
    layout: Annotated[str | None, option("L", "The columns of a text file: full, diagonal or upper.")] = None
    map: Annotated[
        str | None, option("FILE", "A table of 1-based column-pair numbers, 0 for zero.", "--map")
    ] = None
    columns: Annotated[str | None, option("N,N,…", "Take these columns of a text file, in this order.")] = (
        None
    )
    imag_first: Annotated[bool, flag("--imag-first", "The columns are Im, Re.")] = False
    conjugate: Annotated[bool, flag("--conjugate", "The file holds conj Δ.")] = False
    negate: Annotated[bool, flag("--negate", "The file holds −Δ.")] = False
    kind: Annotated[
        str | None,
        option(
            "K", "What the file holds: delta, weiss (G₀), inverse-weiss (G₀⁻¹), tau or real (Δ on that axis)."
        ),
    ] = None
    eta: Annotated[float | None, option("E", "The broadening of real-axis data (0).")] = None
    spins: Spins = None

    @property
    def keywords(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in asdict(self).items()
            if value not in (None, False, []) and name != "file"
        }

    @property
    def files(self) -> list[str | None]:
        return [self.file, self.map, self.omega]

    @property
    def name(self) -> str:
        return "standard input" if self.file == "-" else self.file

    def read(self, grid: "Grid", protect: Callable[[Iterable[str]], None]) -> Hybridization:
        """`protect` is told of any other files that were read with this one."""
        keywords = asdict(self)
        data = read(keywords.pop("file"), **keywords, grid=grid.grid)
        protect(data.origin.files)
        return data


@dataclass
class Size:
    npoles: Annotated[
        int | None, option("N", "Size: N poles with residues of any rank, the paper's fit.")
    ] = None
    nbath: Annotated[int | None, option("N", "Size: at most N sites, each with its own energy.")] = None
    tol: Annotated[
        float | None, option("T", "Size: the fewest sites with a relative error of at most T.")
    ] = None


@dataclass
class Grid:
    grid: Annotated[str | None, option("SPEC", "linear:0:40:50, log:0.01:40:50 or matsubara:600:10.")] = None
    wmin: Annotated[float | None, option("W", "Leave out the frequencies below W.")] = None
    wmax: Annotated[float | None, option("W", "Leave out the frequencies above W.")] = None


@dataclass
class Cost:
    weight: Annotated[str, option("G", "g(ω) in the cost: 1 (default), 1/w, 1/w^P or a file.")] = "1"
    symmetry: Annotated[
        list[str] | None,
        option("S", f"Impose {', '.join(words_of('--symmetry'))}, or the generators in a file. Repeatable."),
    ] = None
    threshold: Annotated[
        float | None,
        option("D", "Drop residue eigenvalues below D, the paper's δ.", "--threshold", "--delta"),
    ] = None

    @property
    def files(self) -> list[str | None]:
        weight = None if is_weight_formula(self.weight) else self.weight
        return [weight, *(each for each in self.symmetry or () if each not in words_of("--symmetry"))]


@dataclass
class Model:
    offset: Annotated[bool, flag("--offset", "Also fit a constant Hermitian matrix.")] = False
    real: Annotated[bool, flag("--real", "Force real couplings.")] = False
    shared_poles: Annotated[bool, flag("--shared-poles", "One set of poles for all blocks.")] = False
    diagonal: Annotated[bool, flag("--diagonal", "Fit the diagonal only.")] = False
    per_block: Annotated[bool, flag("--per-block", "--nbath and --tol hold for each block.")] = False
    ansatz: Annotated[str, option("A", "free sites (default), or EDIpack's replica or general.")] = "free"


@dataclass
class Search:
    starts: Annotated[int | None, option("N", "Random starts: on top of the search, or in a scan (200).")] = (
        None
    )
    seed: Annotated[int, option("S", "The seed of the random starts (0).")] = 0
    jobs: Annotated[int, option("N", "Worker processes for blocks, candidates and starts (1).")] = 1
    maxiter: Annotated[int, option("N", f"The limit on outer iterations ({DEFAULT_MAXITER}).")] = (
        DEFAULT_MAXITER
    )
    solver: Annotated[str, option("NAME", "fast (default), or cvxpy for the paper's Algorithm 1.")] = "fast"


@dataclass
class Start:
    init: Annotated[str | None, option("X", "Refine from a bath file or from energies such as -3,0.5,3.")] = (
        None
    )
    polish: Annotated[bool, flag("--polish", "After --npoles, free every site's energy and couplings.")] = (
        False
    )


@dataclass
class Output:
    output: Annotated[
        list[str] | None,
        option("FILE", "Write here; the ending sets the format. Repeatable.", "-o", "--output"),
    ] = None
    plot: Annotated[str | None, option("FILE", "Draw a picture: PNG, PDF or SVG.")] = None
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print warnings only.")] = False


@dataclass
class BathFormat:
    format: Annotated[
        str | None,
        option("F", f"{', '.join(FORMATS)}."),
    ] = None
    digits: Annotated[
        int | None, option("N", "Decimals in tables (4, or more where the error needs them).")
    ] = None


Proof = Annotated[bool, flag("--bound", "Also prove a lower bound on the error of any such bath.")]
StudyFormat = Annotated[str | None, option("F", "table (default), csv or json.")]
Mpi = Annotated[bool, flag("--mpi", "Use the ranks of mpiexec as workers.")]


def keywords(*groups: Any) -> dict[str, Any]:
    """The options that were given, as keywords of `hybfit.fit`."""
    return {name: value for group in groups for name, value in asdict(group).items() if value is not None}


def fit_options(source: Input, data: Hybridization, given: dict[str, Any]) -> Options:
    """The options for data that were read from `source`, which their settings then name too."""
    options = make_options(data, **given)
    options.settings.update(
        {"source": source.file} | source.keywords | ({"dataset": data.dataset} if data.dataset else {})
    )
    return options
