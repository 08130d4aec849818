"""The options of `hybfit.fit`, in the groups that the commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.results import Fit
from hybfit.options.declaration import OptionGroup, Path, option

Fewest = Literal["sites", "poles"]
Cost = Literal["delta", "self-energy"]
Axis = Literal["imaginary", "real", "both"]
Ansatz = Literal["free", "replica", "general", "pairs"]
PoleSolver = Literal["fast", "cvxpy"]


@dataclass(frozen=True, kw_only=True, eq=False)
class SizeOptions(OptionGroup):
    title = "Size of the bath (give one)"

    npoles: int | None = option(
        None,
        "Fit this many poles for each block, with residues of any rank. This is the paper's fit.",
        metavar="N",
        least=1,
        limit="poles",
    )
    nbath: int | None = option(
        None, "Fit at most this many sites, each with its own energy.", metavar="N", least=1, limit="sites"
    )
    tol: float | None = option(
        None, "Find the smallest bath whose relative error is at most this.", metavar="T", above=0
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class FewestOptions(OptionGroup):
    title = "Size of the bath (give one)"

    fewest: Fewest = option(
        "sites", "What {tol} makes least: the sites, or the poles of each block.", metavar="WHAT"
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class GridOptions(OptionGroup):
    title = "Frequencies and cost"

    grid: str | ArrayLike | None = option(
        None,
        "Fit on other imaginary frequencies than those of the data: linear:FIRST:LAST:POINTS, "
        "log:FIRST:LAST:POINTS or matsubara:BETA:LARGEST.",
        metavar="SPEC",
        accepts="str or array of shape (frequencies,)",
    )
    wmin: float | None = option(None, "Leave out the imaginary frequencies below this.", metavar="W", least=0)
    wmax: float | None = option(None, "Leave out the imaginary frequencies above this.", metavar="W", least=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightOptions(OptionGroup):
    title = "Frequencies and cost"

    cost: Cost = option(
        "delta",
        "What is minimised: the misfit of Δ, or that of the second-order self-energy, which gives better "
        "physics from few sites. For that, a block of several orbitals needs {level} or G₀, and {tol} refers "
        "to the estimated error of Σ.",
        metavar="COST",
    )
    weight: Path | ArrayLike = option(
        "1",
        "The factor g(ω) of each squared misfit: 1, 1/w, 1/w^P, or a file with one weight for each "
        "frequency. With weiss it is ‖G₀‖⁴ for each block, which needs G₀ or the impurity's level.",
        metavar="G",
        accepts="str, path or array of shape (frequencies,)",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class AxisOptions(OptionGroup):
    title = "Real-axis data"

    axis: Axis = option(
        "imaginary",
        "Where the misfit counts: on the imaginary frequencies, on the real ones, or on both.",
        metavar="AXIS",
    )
    broadening: float | None = option(
        None,
        "Compare bath and data at ω + iB. B is the data's own η by default, and cannot be less.",
        metavar="B",
        above=0,
    )
    window: str | tuple[float, float] | None = option(
        None,
        "Count only the real frequencies from LO to HI, and keep every site among them.",
        metavar="LO:HI",
        accepts="str or pair of float",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelOptions(OptionGroup):
    title = "Impurity"

    level: Path | ArrayLike | None = option(
        None,
        "The impurity's one-body matrix h − μ: one number, one for each orbital, or a file with the matrix. "
        "It is subtracted from a Δ that comes from G₀, and goes into the bath's offset.",
        metavar="X",
        accepts="float, path, or array of shape (orbitals,) or (orbitals, orbitals)",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SymmetryOptions(OptionGroup):
    title = "Structure of the bath"

    symmetry: Path | Sequence[Path | ArrayLike] | Array | None = option(
        None,
        "Impose a symmetry: spin, ph, nambu, kramers, auto for all that the data have, or a file of "
        "generators.",
        metavar="NAME",
        accepts="str, path, matrix, or list of these",
        repeatable=True,
    )
    threshold: float | None = option(
        None,
        "Drop the eigenvalues of a residue below this, the paper's δ. By default that is 1e-5 of the "
        "largest, or less where it would cost over 0.1 % in error.",
        metavar="D",
        least=0,
        aliases=("delta",),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class StructureOptions(OptionGroup):
    title = "Structure of the bath"

    offset: bool = option(
        False, "Also fit a constant Hermitian matrix. For G₀ this is always done, unless {level} is given."
    )
    real: bool = option(False, "Force real couplings.")
    shared_poles: bool = option(False, "With {npoles}, give all blocks the same poles.")
    diagonal: bool = option(False, "Fit the diagonal only, so that each site couples to one orbital.")
    per_block: bool = option(False, "Let {nbath} or {tol} hold for each block, and not for the whole.")
    ansatz: Ansatz = option(
        "free",
        "The form of the bath: free sites, copies of the impurity as in EDIpack's replica and general baths, "
        "or the pairs of its superconducting levels.",
        metavar="FORM",
    )
    basis: Path | ArrayLike | None = option(
        None,
        "With {ansatz}, your own matrices O_i for the Hamiltonian Σ λ_i O_i of a replica, as in EDIpack's "
        "hbasis.restart.",
        metavar="FILE",
        accepts="path or array of shape (matrices, orbitals, orbitals)",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class StartOptions(OptionGroup):
    title = "Search"

    init: Bath | Fit | Path | ArrayLike | None = option(
        None,
        "Also start from this bath, or from energies such as -3,0.5,3. Its minimum stays unless the search "
        "lowers the error by a tenth. The sites keep their order and signs.",
        metavar="BATH",
        accepts="Bath, Fit, path or list of float",
    )
    local: bool = option(False, "Only refine {init}, with no search.")
    polish: bool = option(False, "After a fit with {npoles}, free the energy and couplings of every site.")


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchOptions(OptionGroup):
    title = "Search"

    starts: int = option(0, "Try this many random starts on top of the search.", metavar="N", limit="starts")
    seed: int = option(0, "The seed of the random starts.", metavar="S")
    jobs: int = option(
        1,
        "The number of worker processes. The result does not depend on it.",
        metavar="N",
        least=1,
        limit="jobs",
    )
    maxiter: int = option(1000, "The limit on the iterations of one refinement.", metavar="N")
    solver: PoleSolver = option(
        "fast",
        "How to fit poles: fast, or cvxpy for Algorithm 1 of the paper, from a single start.",
        metavar="NAME",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class BoundOptions(OptionGroup):
    title = "Search"

    bound: bool = option(False, "Also prove a lower bound on the error of any bath of this size.")


@dataclass(frozen=True, kw_only=True, eq=False)
class FitOptions(
    BoundOptions,
    SearchOptions,
    StartOptions,
    StructureOptions,
    SymmetryOptions,
    LevelOptions,
    AxisOptions,
    WeightOptions,
    GridOptions,
    FewestOptions,
):
    """All options of a fit but its size."""
