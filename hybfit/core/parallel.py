"""Work spread over an executor, with results in the order of the tasks whatever the number of workers."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import Context
from typing import TYPE_CHECKING, Any, TypeVar

from hybfit.core.threads import single_thread

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
# Seconds for a pool to drop its waiting tasks. If a worker ends before that, it prints a traceback.
TO_CANCEL = 0.1


@contextmanager
def workers(jobs: int, executor: "Executor | None") -> Iterator["Executor | None"]:
    """The caller's executor, or a pool of `jobs` processes, or None to work in this one."""
    if executor is not None or jobs == 1:
        yield executor
        return
    import multiprocessing
    import signal
    from concurrent.futures import ProcessPoolExecutor

    # A forked worker starts at once and needs no `__main__` guard in the caller's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    # Ctrl-C goes to the whole process group, and the parent alone must act on it.
    pool = ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    others = set(multiprocessing.active_children())
    try:
        # Workers are forked now, before the thread that shows progress starts.
        pool.submit(int).result()
        yield pool
    except KeyboardInterrupt:
        pool.shutdown(wait=False, cancel_futures=True)
        time.sleep(TO_CANCEL)
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], executor: "Executor | None"
) -> Iterator[T]:
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    futures = [executor.submit(_on_one_thread, function, *task) for task in tasks]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    with single_thread():
        # A forked worker must not see the executor of the fit that it serves.
        return Context().run(function, *arguments)
