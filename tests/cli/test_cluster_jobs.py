"""What a job meets on a cluster: SIGTERM, lost workers and a lost log.

No test sleeps. Each waits for what the program says, or for the end of a pipe that all its processes hold.
"""

import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import BETHE, COMMAND, SAMPLE, codes, sample

import hybfit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests use process groups and /proc")

# Each runs for hours, and shows a line that matches once it has something to keep.
ENDLESS = {
    "fit": ([SAMPLE, "--nbath", "8", "--starts", "30000"], "so far"),
    "sweep": ([BETHE, "--nbath", "1:60", "--starts", "300"], r"^[1-9]\d* of 60 sizes"),
    "scan": ([SAMPLE, "--npoles", "3", "--starts", "100000"], r"^[1-9]\d* of 100000"),
    "dmft": (["--cluster", "2x2", "--U", "8", "--nbath", "4", "--mixing", "1e-6"], "^iteration"),
}


@contextmanager
def under_way(command, *options, launcher=()):
    """The process of a command that has found something, in a process group of its own."""
    arguments, sign = ENDLESS[command]
    words = [*launcher, *COMMAND, command, *arguments, *options, "-o", "out.json"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            next(line for line in process.stderr if re.search(sign, line))
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def last_words(process):
    """The pipe ends only when the workers, which hold it too, have ended."""
    said = process.communicate(timeout=120)[1]
    assert "Traceback" not in said
    return said


def stored():
    return json.loads(Path("out.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "jobs", "send"),
    [("fit", "1", os.kill), ("fit", "2", os.killpg), ("sweep", "2", os.kill), ("scan", "2", os.killpg)],
)
def test_sigterm_keeps_the_result_so_far(command, jobs, send):
    with under_way(command, "--jobs", jobs) as process:
        send(process.pid, signal.SIGTERM)
        assert "worker-lost" not in last_words(process)
    assert (process.returncode, stored()["status"]) == (130, "interrupted")


@pytest.mark.slow
def test_sigterm_names_the_checkpoint_of_a_loop():
    with under_way("dmft", "--iterations", "100000", "--convergence", "1e-14") as process:
        process.terminate()
        assert "out.checkpoint holds the last whole iteration" in last_words(process)
    assert process.returncode == 130


@pytest.mark.slow
def test_sigterm_to_mpiexec_keeps_the_result_so_far():
    mpiexec = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    if mpiexec is None:
        pytest.skip("there is no mpiexec")
    with under_way("scan", "--mpi", launcher=[mpiexec, "-n", "2"]) as process:
        process.terminate()
        last_words(process)
    assert stored()["status"] == "interrupted"


@pytest.mark.slow
def test_no_worker_outlives_a_main_process_that_is_killed():
    with under_way("scan", "--jobs", "2") as process:
        process.kill()
        last_words(process)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "sweep", "scan"])
def test_a_killed_worker_keeps_the_result_so_far(command):
    with under_way(command, "--jobs", "2") as process:
        workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(int(workers[0]), signal.SIGKILL)
        assert "warning [worker-lost]" in last_words(process)
    assert (process.returncode, stored()["status"]) == (3, "interrupted")


class Breaking(Executor):
    """It does so many tasks, and is then broken."""

    def __init__(self, tasks):
        self.tasks = tasks

    def submit(self, function, *arguments):
        future = Future()
        self.tasks -= 1
        if self.tasks < 0:
            future.set_exception(BrokenProcessPool())
        else:
            future.set_result(function(*arguments))
        return future


def test_python_gets_the_result_so_far_from_a_broken_executor():
    data = sample("delta")
    result = hybfit.fit(*data, nbath=4, starts=40, executor=Breaking(5))
    assert result.status == "interrupted" and "worker-lost" in codes(result) and result.relative_error < 0.9
    [only] = hybfit.sweep(*data, nbath=[4, 8], starts=40, executor=Breaking(5))
    assert "worker-lost" in codes(only)
    with pytest.warns(RuntimeWarning, match="worker process was killed"):
        assert hybfit.scan(*data, npoles=2, starts=9, executor=Breaking(5)).starts == 5


def test_jobs_in_the_worker_of_a_pool_names_the_cause(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(hybfit.InputError, match=r"jobs=2 inside a worker .* Leave out `jobs`"):
        hybfit.fit(*sample("delta"), nbath=4, jobs=2)


@pytest.mark.slow
def test_jobs_in_a_script_without_a_guard_names_the_cause():
    Path("script.py").write_text(
        "import hybfit, hybfit.core.parallel\n"
        "hybfit.core.parallel.START_METHOD = 'spawn'\n"
        f"hybfit.fit(hybfit.read({str(BETHE)!r}), nbath=2, jobs=2)\n"
    )
    said = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stderr
    assert 'under `if __name__ == "__main__":`' in said.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("log", ["closed", "full", "pipe without a reader"])
def test_a_lost_log_costs_no_result_and_no_status(log):
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full, open(writer, "w") as pipe:
        done = subprocess.run(
            [*COMMAND, "dmft", "--lattice", "bethe", "--U", "2", "--nbath", "3", "--format", "json"],
            stdout=subprocess.PIPE,
            stderr=full if log == "full" else pipe,
            preexec_fn=(lambda: os.close(2)) if log == "closed" else None,
        )
    assert done.returncode == 0
    assert json.loads(done.stdout)["dmft"]["converged"]


@pytest.mark.slow
def test_a_misspelt_flag_keeps_its_status_on_a_full_log():
    with open("/dev/full", "w") as full:
        assert subprocess.run([*COMMAND, "fit", BETHE, "--nbat", "3"], stderr=full).returncode == 2
