import os
import signal

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "project", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("project")


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """Keep the tests away from the user's cache, and from each other's cores."""
    os.environ["KPO_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["KPO_PROGRESS"] = "0"
    with threadpool_limits(1):
        yield


@pytest.fixture
def ctrl_c_enabled():
    """A shell's background job ignores SIGINT, and so would the processes that it starts."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
