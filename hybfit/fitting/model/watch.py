"""What surrounds a search and never changes its result: the workers, and a record of all that it finds.

The record is what progress shows and what an interrupted fit keeps. It is ambient, so that no search or
descent has to pass it on, and a worker has none.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

from hybfit.core.parallel import run
from hybfit.fitting.model.problem import Problem
from hybfit.fitting.model.solutions import PoleFit, Sites

if TYPE_CHECKING:
    from concurrent.futures import Executor

Solution = PoleFit | Sites
T = TypeVar("T")


class Watch:
    def __init__(self, executor: "Executor | None" = None, on_step: Callable[[], None] | None = None) -> None:
        self.executor, self.on_step = executor, on_step
        self.task = "starting"
        # For each problem, the best solution of each kind and length.
        self.found: dict[Problem, dict[tuple[str, int], Solution]] = defaultdict(dict)

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)


_ACTIVE: ContextVar[Watch | None] = ContextVar("watch", default=None)


def tick(task: str | None = None) -> None:
    """A step is done, or a new `task` begins."""
    if (watch := _ACTIVE.get()) is not None:
        watch.task = task or watch.task
        if watch.on_step is not None:
            watch.on_step()


def record(problem: Problem, solution: Solution) -> None:
    if (watch := _ACTIVE.get()) is not None:
        if isinstance(solution, PoleFit):
            key = "poles", len(solution.poles)
        else:
            key = "sites" if solution.replicas is None else "replicas", len(solution)
        known = watch.found[problem]
        if key not in known or solution.cost <= known[key].cost:
            known[key] = solution
        tick()


def parallel_map(function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """The results in order, from the workers if there are any and several tasks."""
    watch = _ACTIVE.get()
    return run(function, tasks, watch.executor if watch is not None and len(tasks) > 1 else None)
