"""Shared test set-up: the public recordings, repeatable property tests, and each test's back end.

A test filters in plain Python unless it is marked `compiled` or `long`, or takes `backend`.
"""

import os
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mekf_ros.jit.build import Workload

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# The tests start over a hundred processes, and each would compile the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# Workloads for which numba never pays, and always does.
PLAIN, COMPILED = -(10**12), 10**12


def has_numba():
    try:
        return bool(import_module("numba"))
    except ImportError:
        return False


def pytest_configure(config):
    config.addinivalue_line("markers", "compiled: uses numba where it is installed")
    config.addinivalue_line("markers", "long: uses numba, and is skipped without it")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    long = item.get_closest_marker("long")
    if long and not has_numba():
        pytest.skip("takes too long without numba")
    Workload.rows = COMPILED if long or item.get_closest_marker("compiled") else PLAIN


@pytest.fixture(params=["plain", pytest.param("compiled", marks=pytest.mark.long)])
def backend(request):
    """Runs a test once on each back end."""
    return request.param


@pytest.fixture
def on_both():
    """Gives a function's result in plain Python and compiled. Skips the test without numba."""
    if not has_numba():
        pytest.skip("numba is not installed")

    def run(function):
        results = []
        for rows in (PLAIN, COMPILED):
            Workload.rows = rows
            results.append(function())
        return results

    return run


@pytest.fixture(scope="session")
def data_dir():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MEKF_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set MEKF_DATA to their folder")
    return folder
