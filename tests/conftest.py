import os
from pathlib import Path

import pytest
from hypothesis import settings
from synthetic import simulate, small

import qlib

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QLIB_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("QLIB_PROGRESS", "0")
        patch.delenv("QLIB_DATA", raising=False)
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="session")
def shared():
    """Reference recordings, known answers and peers' results, which may not be redistributed."""
    if not (ROOT.parent / "shared").is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return ROOT.parent / "shared"


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """A small simulated data folder. Tests must not change it."""
    return simulate(small(), tmp_path_factory.mktemp("small") / "data")


@pytest.fixture(scope="session")
def dataset(folder):
    return qlib.read_data(folder)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("QLIB_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped although QLIB_NO_SKIPS is set.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
