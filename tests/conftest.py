import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from srn.native.kernel import policy

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cached_kernels():
    """Compiles them ahead, so that no test meets the notice of the first compilation by chance."""
    subprocess.run([sys.executable, "-c", "from srn.native import library; library._code()"], check=True)


@pytest.fixture(params=["plain", "compiled"])
def path(request):
    """Runs a test twice: with the model's code and the kernels as plain Python, and as machine code."""
    policy.forced = request.param
    yield request.param
    policy.forced = None
