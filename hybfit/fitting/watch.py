"""What surrounds a search and never changes its result: the workers, and a record of all that it finds.

The record is what the progress line shows and what an interrupted fit keeps. It lives in a context variable,
so that no search or descent has to pass it on. A worker process has none.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

from hybfit.core.parallel import run
from hybfit.fitting.problem import PoleFit, Problem, Sites

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")


class Watch:
    """The workers of one fit, what it is doing now, and the best solutions that it has seen."""

    def __init__(self, executor: "Executor | None" = None, on_step: Callable[[], None] | None = None) -> None:
        self.executor = executor
        self.on_step = on_step
        self.task = "starting"
        # For each problem, the best solution by its form ("poles", "sites" or "replicas") and its length.
        self.found: dict[Problem, dict[tuple[str, int], PoleFit | Sites]] = defaultdict(dict)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Within this context, `tick`, `record` and `parallel_map` use this watch."""
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)


_ACTIVE: ContextVar[Watch | None] = ContextVar("watch", default=None)


def tick(task: str | None = None) -> None:
    """Report that a step is done, or that a new `task` begins."""
    watch = _ACTIVE.get()
    if watch is None:
        return
    if task:
        watch.task = task
    if watch.on_step is not None:
        watch.on_step()


def record(problem: Problem, solution: PoleFit | Sites) -> None:
    """Keep `solution` if it is the best of its kind and length so far."""
    watch = _ACTIVE.get()
    if watch is None or not len(solution) or (isinstance(solution, PoleFit) and solution.is_relaxed):
        return
    if isinstance(solution, PoleFit):
        key = "poles", len(solution)
    elif solution.replicas is None:
        key = "sites", len(solution)
    else:
        key = "replicas", len(solution)
    known = watch.found[problem]
    if key not in known or solution.cost <= known[key].cost:
        known[key] = solution
    tick()


def parallel_map(function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
    """`function(*task)` for each task, in order. Several tasks go to the workers, if there are any."""
    watch = _ACTIVE.get()
    if watch is None or len(tasks) <= 1:
        return run(function, tasks, None)
    return run(function, tasks, watch.executor)
