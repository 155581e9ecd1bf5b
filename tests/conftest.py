import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and independent fits. Tests that need it skip without it."""
    folder = os.environ.get("QCDFIT_REFERENCE")
    if not folder:
        pytest.skip("QCDFIT_REFERENCE is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield
