import json
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from hybfit.cli.command import application

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capfd):
    """Runs the command line in this process. A string is split at spaces, and any other word kept whole."""

    def run(*parts, status=0):
        words = [word for part in parts for word in (part.split() if type(part) is str else [str(part)])]
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            application(words)(words, prog_name="hybfit")
        outcome = Outcome(stop.value.code or 0, *capfd.readouterr())
        assert status in (None, outcome.status), outcome.err
        return outcome

    return run


@pytest.fixture
def refusal(cli):
    """The one message of a command that must exit 2 and write nothing."""

    def run(*parts):
        outcome = cli(*parts, status=2)
        assert outcome.out == ""
        assert outcome.err.lower().count("error:") == 1
        return outcome.err

    return run
