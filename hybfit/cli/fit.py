"""The commands that fit a file: fit, sweep and scan.

Each keeps what it has found when it is cut short, by Ctrl-C, by SIGTERM or by the loss of a worker.
"""

import signal
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from hybfit.caller import spell
from hybfit.cli import INTERRUPTED, NOT_CONVERGED
from hybfit.cli.files import BathDestinations, Destinations, Input, Output, StudyOutput, fit_options
from hybfit.cli.report import data_rows, explain_status, show_fit
from hybfit.cli.terminal import progress, say, summary, warn
from hybfit.core.parallel import WorkerLost, workers
from hybfit.core.results import Fit, Notice
from hybfit.errors import InputError, Remedy, about
from hybfit.fitting.fitter import Fitter
from hybfit.fitting.options import check_size
from hybfit.io.native.studies import ENDINGS, write_scans, write_sweep
from hybfit.options.baths import InteractionOptions, WriteOptions
from hybfit.options.declaration import OptionGroup, option
from hybfit.options.fitting import FitOptions, SizeOptions
from hybfit.options.studies import ScanFitOptions, ScanOptions, SweepOptions
from hybfit.settings import named_files
from hybfit.studies import Scanner, check_sizes, fit_each


@dataclass(frozen=True, kw_only=True, eq=False)
class Mpi(OptionGroup):
    title = "Search"

    mpi: bool = option(False, "Use the ranks of mpiexec as workers, in place of {jobs}.")


def fit(
    size: SizeOptions,
    source: Input,
    user: FitOptions,
    interaction: InteractionOptions,
    output: Output,
    form: WriteOptions,
) -> int:
    """Fit one bath of a given size or accuracy.

    Examples:
        hybfit fit delta.h5 --nbath 12 -o bath.json --plot fit.png
        hybfit fit G0.dat --kind weiss --tol 1e-4 -o FCIDUMP
    """
    destinations = BathDestinations(output, form, source.files + named_files(user), interaction=interaction)
    data = source.read(user.grid, destinations.protect)
    options = fit_options(source, data, user)
    size_option, amount = check_size(options, **size.keywords)
    with workers(user.jobs, None) as pool, about(source.name):
        fitter = Fitter(data, options, size_option, pool)
        destinations.check(fitter.sketch, None if user.per_block else size.nbath)
        try:
            with progress(fitter.state, output.quiet):
                result = fitter.fit(amount)
        except KeyboardInterrupt:
            if (found := fitter.interrupted()) is None:
                say("Interrupted before any bath was found: nothing is written.")
                raise
            result = found
    written, advice = destinations.render_bath(result)
    title = f"{source.name}: relative error {written.relative_error:.2e}"
    destinations.draw(title, lambda plots: plots.result_figure(written))
    destinations.write(interrupted=result.status == "interrupted")
    show_fit(written, data_rows(source, data, result.omega, fitter.blocks), advice, output.quiet)
    if written.status == "interrupted":
        return _status_when_cut_short(written.warnings)
    return 0 if written.status == "converged" else NOT_CONVERGED


def sweep(listed: SweepOptions, source: Input, user: FitOptions, mpi: Mpi, output: StudyOutput) -> int:
    """Fit each of several sizes, to see how the error and the poles converge.

    Examples:
        hybfit sweep delta.h5 --nbath 4:24:4 --plot sweep.png
    """
    with _as_first_rank(mpi.mpi, user.jobs) as ranks:
        inputs = [*source.files, *named_files(user), user.given.get("init")]
        destinations = Destinations(output, output.format, ENDINGS, inputs)
        data = source.read(user.grid, destinations.protect)
        options = fit_options(source, data, user)
        size_option, sizes = check_sizes(options, **listed.keywords)
        fits: list[Fit] = []

        def state() -> str:
            return f"{len(fits)} of {len(sizes)} sizes done, {fitter.state()}"

        with workers(user.jobs, ranks) as pool, about(source.name):
            fitter = Fitter(data, options, size_option, pool)
            with suppress(KeyboardInterrupt), progress(state, output.quiet):
                fits.extend(fit_each(fitter, sizes))
        if not fits:
            say("Interrupted before any size was finished: nothing is written.")
            return INTERRUPTED
        finished = sum(fitted.status != "interrupted" for fitted in fits)
        interrupted = finished < len(sizes)
        destinations.render(lambda form: write_sweep(fits, form, interrupted))
        destinations.draw(source.name, lambda plots: plots.sweep_figure(fits))
        destinations.write(interrupted)
        if not output.quiet:
            summary(data_rows(source, data, fitter.target.omega, fitter.blocks))
        _warn_once(fits, size_option)
        if interrupted:
            say(f"Interrupted: {finished} of {len(sizes)} sizes are finished and written.", "warning")
            return _status_when_cut_short(fits[-1].warnings)
        return 0 if all(fitted.status == "converged" for fitted in fits) else NOT_CONVERGED


def scan(listed: ScanOptions, source: Input, shared: ScanFitOptions, mpi: Mpi, output: StudyOutput) -> int:
    """Refine many random starts, to see how often the best fit is found and which other minima exist.

    Examples:
        hybfit scan delta.h5 --npoles 2:4 --starts 100 -o scan.json
    """
    user = FitOptions(**shared.keywords)
    with _as_first_rank(mpi.mpi, user.jobs) as ranks:
        destinations = Destinations(output, output.format, ENDINGS, source.files + named_files(user))
        data = source.read(user.grid, destinations.protect)
        options = fit_options(source, data, user)
        _, sizes = check_sizes(options, npoles=listed.npoles)
        with about(source.name):
            fitter = Fitter(data, options, "npoles")
            scanner = Scanner(fitter, sizes, listed.range)
        total = user.starts * len(sizes)
        with (
            workers(user.jobs, ranks) as pool,
            suppress(KeyboardInterrupt),
            progress(lambda: f"{scanner.done} of {total} starts", output.quiet),
        ):
            scanner.run(pool)
        if not scanner.done:
            say("Interrupted before any start was finished: nothing is written.")
            return INTERRUPTED
        scans, interrupted = scanner.results(), scanner.done < total
        settings = options.settings | {"npoles": sizes, "range": list(scanner.interval)}
        destinations.render(lambda form: write_scans(scans, form, settings, interrupted))
        destinations.draw(source.name, lambda plots: plots.scan_figure(scans))
        destinations.write(interrupted)
        if not output.quiet:
            drawn = f"{scanner.done}, drawn from {scanner.interval[0]:.4g} to {scanner.interval[1]:.4g}"
            summary([*data_rows(source, data, fitter.target.omega, fitter.blocks), ("starts", drawn)])
        warn([*fitter.target.warnings, *scanner.warnings])
        if interrupted:
            say(f"Interrupted: the result holds {scanner.done} of {total} starts.", "warning")
            return _status_when_cut_short(scanner.warnings)
        return 0


def _status_when_cut_short(warnings: Iterable[Notice]) -> int:
    """A shell takes the status of Ctrl-C for the user's wish to stop, which a lost worker is not."""
    return NOT_CONVERGED if any(warning.code == WorkerLost.code for warning in warnings) else INTERRUPTED


def _warn_once(fits: list[Fit], size_option: str) -> None:
    """Each kind of warning once, with the sizes that have it."""
    found: dict[str, dict[int, Notice]] = {}
    for fitted in fits:
        size = fitted.settings[size_option]
        explain_status(fitted, f"{spell(size_option, size)}: ")
        for notice in fitted.warnings:
            found.setdefault(notice.code, {})[size] = notice
    for notices in found.values():
        prefix = spell(size_option, ",".join(map(str, notices)))
        if len({notice.message for notice in notices.values()}) > 1:
            prefix += ", of which the first"
        warn([notices[min(notices)]], f"{prefix}: ")


@contextmanager
def _as_first_rank(mpi: bool, jobs: int) -> Iterator[Executor | None]:
    """Under MPI only rank 0 goes on, and gets the others as an executor. They serve it until it ends."""
    if not mpi:
        yield None
        return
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
    if MPI.COMM_WORLD.rank > 0:
        # Every rank gets the signals of the job. If one ended, mpiexec would kill rank 0 before it writes.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    with MPICommExecutor(MPI.COMM_WORLD, root=0) as executor:
        if executor is not None:
            yield executor
            return
    raise SystemExit(0)
