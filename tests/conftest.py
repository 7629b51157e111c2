import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Each worker has a core, and threads that spin would take it from the others."""
    if config.getoption("numprocesses", None):
        os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_WAIT_POLICY="passive")


def pytest_addoption(parser):
    parser.addoption("--update-generated", action="store_true", help="rewrite generated/")
    parser.addoption("--slow", action="store_true", help="also run the longest tests")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("it is one of the longest; `make test-all` runs it")


@pytest.fixture(scope="session", autouse=True)
def _cache(tmp_path_factory):
    """An empty cache for each run, which the workers of the run share."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        run = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
        patch.setenv("LCGPC_CACHE_DIR", str(run / "cache"))
        patch.setenv("LCGPC_CFLAGS", "-O1")  # Builds faster; tests/codegen covers the real flags.
        yield
