"""The options of a fit, checked once. Files named by an option have been read by now."""

from dataclasses import dataclass, field
from typing import Any

from hybfit.core.arrays import Array
from hybfit.core.bath import Bath
from hybfit.core.limits import check_limit, real_number, whole_number
from hybfit.errors import InputError

DEFAULT_MAXITER = 1000


@dataclass(frozen=True, eq=False)
class Options:
    grid: str | Array | None = None
    wmin: float | None = None
    wmax: float | None = None
    weight: str | Array = "1"
    starts: int = 0
    seed: int = 0
    init: Bath | Array | None = None
    jobs: int = 1
    maxiter: int = DEFAULT_MAXITER
    solver: str = "fast"
    threshold: float | None = None
    polish: bool = False
    offset: bool = False
    bound: bool = False
    constraints: tuple[str, ...] = ()  # keys of `structure.CONSTRAINTS`
    generators: tuple[Array, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # the options as the user gave them

    def __post_init__(self) -> None:
        whole_number("starts", self.starts, 0, "starts")
        whole_number("seed", self.seed, 0)
        whole_number("jobs", self.jobs, 1, "jobs")
        whole_number("maxiter", self.maxiter, 0)
        for name in ("wmin", "wmax", "threshold"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least=0)
        if self.solver not in ("fast", "cvxpy"):
            raise InputError(f"--solver must be fast or cvxpy, not {self.solver!r}")
        if self.init is not None:
            check_limit("sites", len(self.init.energies if isinstance(self.init, Bath) else self.init))

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self.settings.items() if value}


def check_size(options: Options, **sizes: Any) -> tuple[str, Any]:
    """The one size that was given, as its name and value."""
    given = [(name, value) for name, value in sizes.items() if value is not None]
    if len(given) != 1:
        names = [f"--{name}" for name in sizes]
        choice = f"{', '.join(names[:-1])} or {names[-1]}" if len(names) > 1 else names[0]
        raise InputError(f"give {'only ' if given else ''}one size: {choice}")
    name, value = given[0]
    if name == "tol":
        value = real_number(name, value, above=0)
    else:
        value = whole_number(name, value, 1, "poles" if name == "npoles" else "sites")
    if name != "npoles" and options.solver == "cvxpy":
        raise InputError(f"--solver cvxpy is the paper's fit, which takes --npoles and not --{name}")
    return name, value
