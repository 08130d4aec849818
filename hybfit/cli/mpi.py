"""The ranks of an MPI job as an executor."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hybfit.core.limits import whole_number
from hybfit.core.parallel import workers
from hybfit.errors import InputError
from hybfit.remedies import Remedy

if TYPE_CHECKING:
    from concurrent.futures import Executor


def with_workers(mpi: bool, jobs: int, work: Callable[["Executor | None"], int]) -> int:
    """Under MPI only rank 0 does `work`, and so reads and writes. The others serve it until it ends."""
    if not mpi:
        with workers(whole_number("jobs", jobs, 1, "jobs"), None) as pool:
            return work(pool)
    if jobs != 1:
        raise InputError(
            "--mpi takes its workers from mpiexec", Remedy.leave_out("jobs"), code="conflicting-options"
        )
    try:
        from mpi4py import MPI
        from mpi4py.futures import MPICommExecutor
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f'--mpi needs an MPI library and mpi4py: pip install ".[mpi]" in the checkout ({reason})',
            code="missing-package",
        ) from None
    with MPICommExecutor(MPI.COMM_WORLD, root=0) as executor:
        return 0 if executor is None else work(executor)
