"""The options of the DMFT loop, of its model and of its solvers."""

from dataclasses import dataclass
from typing import Literal

from hybfit.caller import spell
from hybfit.conflicts import Need
from hybfit.errors import InputError
from hybfit.options.declaration import OptionGroup, option, required
from hybfit.options.fitting import FewestOptions, GridOptions, StartOptions, SymmetryOptions, WeightOptions

Lattice = Literal["square", "chain", "bethe"]
SolverName = Literal["exact", "asci", "dmrg"]  # the keys of `hybfit.dmft.solvers.SOLVERS`

# The paper's grid. Its first step is 0.8 t, which only an insulator can afford.
PAPER_GRID = "linear:0:40:50"
# The default sizes of the truncated solvers. The options have none, since giving one picks a solver.
DETERMINANTS = 100_000
BOND_DIMENSION = 64

# The stated limit on U, μ and t′, in units of t.
LARGEST_ENERGY = 1e4
# An empty or a full lattice fixes no μ, so the density stays between these.
LEAST_DENSITY = 0.01
MOST_DENSITY = 1.99

DMFT_NEEDS = (
    Need(
        "broadening", (("spectrum", ...), ("dos", ...), ("plot", ...)), "the loop stays on the imaginary axis"
    ),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelOptions(OptionGroup):
    title = "Model"

    cluster: str | tuple[int, int] | None = option(
        None,
        "The two lengths of the cluster, such as 1x1 or 2x2. Site (x, y) has the number x L_y + y. "
        "Only the Bethe lattice does without.",
        metavar="LxL",
        accepts="pair of int, or str",
    )
    U: float = required("The interaction, in units of the hopping t.", metavar="U", aliases=("U",))
    mu: float | None = option(None, "The chemical potential. By default it is U/2.", metavar="M")
    tp: float = option(0.0, "The hopping t′ to next-nearest neighbours.", metavar="T")
    nk: int | None = option(
        None,
        "The number of k points along each axis of the reduced zone. By default it is 32 on the square "
        "lattice and 512 on the chain, and four times as many for a single site.",
        metavar="N",
        least=2,
    )
    lattice: Lattice = option(
        "square",
        "The lattice: square, chain with clusters 1xL, or bethe, which is one site with half bandwidth 2t.",
        metavar="NAME",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("U", "mu", "tp"):
            energy = getattr(self, name)
            if energy is not None and abs(energy) > LARGEST_ENERGY:
                raise InputError(
                    f"{spell(name, energy)}: the limit is {LARGEST_ENERGY:,.0f} t", code="limit-exceeded"
                )


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopFitOptions(StartOptions, SymmetryOptions, WeightOptions, GridOptions, FewestOptions):
    """The options of a fit that suit a loop."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopOptions(OptionGroup):
    title = "Loop"

    density: float | None = option(
        None,
        "Adjust μ until the lattice has this many electrons on each site. The model's μ is then the start.",
        metavar="N",
    )
    mixing: float | None = option(
        None,
        "Mix linearly, with this share of the new Δ. By default Anderson's method mixes Δ and μ together.",
        metavar="A",
        above=0,
    )
    iterations: int = option(50, "The limit on the iterations, resumed ones included.", metavar="N", least=1)
    convergence: float = option(
        1e-4, "Stop once neither μ nor any element of Δ changes by more than this.", metavar="C", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mixing is not None and self.mixing > 1:
            raise InputError(
                f"{spell('mixing')} is the share of the new Δ, at most 1, not {self.mixing}",
                code="invalid-option",
            )
        if self.density is not None and not LEAST_DENSITY <= self.density <= MOST_DENSITY:
            raise InputError(
                f"{spell('density')} counts both spins on a site, from {LEAST_DENSITY} to {MOST_DENSITY}, "
                f"not {self.density}",
                code="invalid-option",
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class SolverOptions(OptionGroup):
    title = "Impurity solver"

    impurity_solver: SolverName | None = option(
        None,
        "The solver: exact, asci for selected CI, or dmrg. By default it is exact for up to 14 sites of "
        "cluster and bath, where that fits into memory, and else asci.",
        metavar="NAME",
    )
    determinants: int | None = option(
        None,
        f"Use asci with this many determinants in the ground state. By default it has {DETERMINANTS:,}.",
        metavar="N",
        least=10,
    )
    bond_dimension: int | None = option(
        None,
        f"Use dmrg with this many spin multiplets on each bond. By default it has {BOND_DIMENSION}.",
        metavar="M",
        least=2,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumOptions(OptionGroup):
    title = "Output"

    broadening: float = option(
        0.2, "The distance η of the spectra from the real axis.", metavar="ETA", above=0
    )
