"""Worker processes, and BLAS on one thread. Results come in the order of the tasks, whatever the workers."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, contextmanager
from contextvars import Context
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from hybfit.caller import spell
from hybfit.core.results import Notice
from hybfit.errors import InputError, Remedy

T = TypeVar("T")
# A forked worker starts at once and needs no `__main__` guard in the caller's script.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Seconds that a closing pool has to drop its waiting tasks, before workers that are still busy are killed.
TIME_TO_CLOSE = 0.5
# Seconds for which a worker outlives a SIGTERM. A scheduler sends one to every process of a job, and the main
# process is to act on its own before it misses a worker.
TIME_AFTER_SIGTERM = 2.0


class WorkerLost(BrokenExecutor):
    """A worker has ended in the middle of its task, and the pool with it."""

    code = "worker-lost"

    @property
    def notice(self) -> Notice:
        return Notice.of(self.code, str(self), Remedy.decrease("jobs"), Remedy.other("ask for more memory"))


@contextmanager
def workers(jobs: int, executor: Executor | None) -> Iterator[Executor | None]:
    """The caller's executor, or a pool of `jobs` processes, or None to work in this one."""
    if executor is not None or jobs == 1:
        yield executor
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    if multiprocessing.current_process().daemon:
        raise InputError(
            f"{spell('jobs', jobs)} inside a worker of a multiprocessing pool: such a daemonic process "
            "cannot start processes of its own",
            Remedy.leave_out("jobs"),
            code="invalid-option",
        )
    others = set(multiprocessing.active_children())

    def kill_workers() -> None:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()

    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context(START_METHOD), _follow_main_process)
    try:
        _start(pool, jobs)
        yield pool
    finally:
        killer = threading.Timer(TIME_TO_CLOSE, kill_workers)
        killer.start()
        pool.shutdown(cancel_futures=True)
        killer.cancel()
        killer.join()


def _start(pool: Executor, jobs: int) -> None:
    """Workers are forked now, before any thread that shows progress starts."""
    try:
        pool.submit(int).result()
    except RuntimeError:
        raise InputError(
            f"the workers of {spell('jobs', jobs)} could not start. On macOS and Windows each of them "
            "imports the main script",
            Remedy.other('put its code under `if __name__ == "__main__":`'),
            Remedy.leave_out("jobs"),
            code="invalid-option",
        ) from None


def _follow_main_process() -> None:
    """A worker leaves the signals of its job to the main process, and ends with that, even by SIGKILL."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: threading.Timer(TIME_AFTER_SIGTERM, os._exit, [1]).start())
    threading.Thread(target=end_with_parent, daemon=True).start()


def run(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[T]:
    """`function(*task)` for each task. Raises `WorkerLost` if the executor breaks."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    futures = []
    try:
        for task in tasks:
            futures.append(executor.submit(_on_one_thread, function, *task))
        yield from (future.result() for future in futures)
    except BrokenExecutor as error:
        # A broken pool fails its futures itself, and prints a traceback if one is cancelled meanwhile.
        futures.clear()
        raise WorkerLost(
            "A worker process was killed, perhaps for lack of memory, so the work has stopped early."
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    with single_thread():
        # A forked worker must not see the executor of the fit that it serves.
        return Context().run(function, *arguments)


_lock = threading.Lock()
_restore = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_thread() -> Iterator[None]:
    """BLAS on one thread: the matrices are too small to gain from more, and no result may depend on them.

    The setting is global, so of several fits in threads only the last to end restores it.
    """
    global _users
    with _lock:
        if _users == 0:
            _restore.enter_context(_controller().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _restore.close()
