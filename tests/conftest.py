import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of outside data sets, which belong to others and are not distributed."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MCWR_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the outside data sets are not here; MCWR_TEST_DATA names their folder")
    return folder


def pytest_sessionfinish(session):
    """With MCWR_NO_SKIPS set, as CI does where it has the outside data, a skip fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("MCWR_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped although MCWR_NO_SKIPS is set.", red=True)
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
