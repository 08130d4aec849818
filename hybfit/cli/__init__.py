"""The command line. It has no numerics, and it alone knows what a flag looks like."""

import gc
import os
import signal
import sys

# The exit statuses, beside 0.
FAILED = 1  # through no fault of the input, and with nothing to write
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


def main() -> None:
    """The program `hybfit`, with the settings of the process that a library must leave to its caller."""
    signal.signal(signal.SIGTERM, _interrupt)
    # BLAS would start threads that no command uses, and the collector would search fresh modules in vain.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()
    try:
        from hybfit.cli.command import application
        from hybfit.cli.terminal import prepare_streams

        gc.freeze()
        gc.enable()
        prepare_streams()
        application(sys.argv[1:])(prog_name="hybfit")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _interrupt(*_: object) -> None:
    """SIGTERM does what Ctrl-C does, but only once: a scheduler may repeat it while files are written."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt
