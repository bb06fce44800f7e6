"""What all tests share: seeded examples, compiled kernels, and the `path` fixture."""

import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from srn.runtime import machine
from srn.runtime.native.kernel import policy

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """The cores that this process may use, but few enough that the largest tests fit in memory together."""
    return min(machine.cores(), 4)


def pytest_sessionstart(session):
    """Compiles the kernels before any worker starts: once, and so that no test meets the notice of it by chance."""
    if not hasattr(session.config, "workerinput"):
        script = "from srn.runtime.native.library import PARTS, load; [*map(load, PARTS)]"
        subprocess.run([sys.executable, "-c", script], check=True)


@pytest.fixture(params=["plain", "compiled"])
def path(request):
    """Runs a test twice: with the model's code and the kernels as plain Python, and as machine code."""
    policy.forced = request.param
    yield request.param
    policy.forced = None
