"""Files are written whole or not at all."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import BETHE, COMMAND, SAMPLE

from hybfit.io.files import aside


@pytest.mark.slow
def test_a_full_disk_leaves_every_output_as_it_was():
    for name in ("a.dat", "b.h5"):
        Path(name).write_text("earlier")
    done = subprocess.run(
        [*COMMAND, "fit", SAMPLE, "--npoles", "2", "-o", "a.dat", "-o", "b.h5"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: b.h5: cannot be written")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "a.dat": "earlier",
        "b.h5": "earlier",
    }


@pytest.mark.slow
def test_a_kill_during_writing_leaves_the_earlier_output():
    Path("a.dat").write_text("earlier")
    script = "import os, hybfit.cli; os.fsync = lambda _: os.kill(os.getpid(), 9); hybfit.cli.main()"
    done = subprocess.run([sys.executable, "-c", script, "fit", SAMPLE, "--npoles", "2", "-o", "a.dat"])
    assert done.returncode == -signal.SIGKILL
    assert Path("a.dat").read_text() == "earlier"


@pytest.mark.parametrize("output", ["d.dat", "./d.dat", "soft.dat", "hard.dat"])
def test_the_input_is_never_written_over(refusal, output):
    shutil.copy(BETHE, "d.dat")
    os.symlink("d.dat", "soft.dat")
    os.link("d.dat", "hard.dat")
    for command in ("fit d.dat --npoles 2", "sweep d.dat --npoles 2", "scan d.dat --npoles 2", "check d.dat"):
        assert "input file" in refusal(command, "-o", output)
    assert Path("d.dat").read_bytes() == BETHE.read_bytes()


def test_an_output_keeps_its_link_and_permissions(cli):
    Path("real.dat").touch(0o600)
    os.symlink("real.dat", "link.dat")
    cli("fit", BETHE, "--npoles 2 -o link.dat")
    assert Path("link.dat").is_symlink()
    assert (np.loadtxt("real.dat").shape, os.stat("real.dat").st_mode & 0o777) == ((2, 2), 0o600)


def test_a_name_aside_is_free():
    assert aside("a.json", if_taken=True) == "a.json"
    assert aside("a.json", if_taken=False) == "a.interrupted.json"
    for name in ("a.json", "a.earlier.json"):
        Path(name).touch()
    assert aside("a.json", if_taken=True, word="earlier") == "a.earlier-2.json"
    assert aside("-", if_taken=False) == "-"
