import json
import logging
import os
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

from respd.cli.main import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _quiet_soaks(request):
    """A month of log lines would bury the figures that a soak prints."""
    if request.node.get_closest_marker("soak"):
        structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))


@pytest.fixture(scope="session")
def data():
    """The folder of measured data, which is not part of the project."""
    if "RESPD_TEST_DATA" not in os.environ:
        pytest.skip("RESPD_TEST_DATA does not name the folder of measured data")
    return Path(os.environ["RESPD_TEST_DATA"])


@pytest.fixture(scope="session")
def traces(data):
    """Simulated traces with known answers, made by a program other than respd's simulators."""
    return data.parent / "traces"


@pytest.fixture(scope="session")
def expected(data):
    """The reference answers for the measured data, by id."""
    cases = json.loads((data / "expected.json").read_text(encoding="utf-8"))["cases"]
    return {case["id"]: case for case in cases}


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    def records(self, kind=None):
        assert self.code == 0, self.err
        records = [json.loads(line) for line in self.out.splitlines()]
        return [record for record in records if kind in (None, record.get("type"))]


@pytest.fixture
def respd(capsys, monkeypatch):
    """Runs the command line in this process: `respd("check", path)`."""
    # Logging would otherwise stay bound to this test's captured stream.
    monkeypatch.setattr("respd.logs.configure_logging", lambda verbose: None)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as leaving:
            main([str(argument) for argument in arguments])
        return Outcome(leaving.value.code or 0, *capsys.readouterr())

    return run
