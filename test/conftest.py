"""Shared test set-up: the public recordings, and repeatable property tests."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mekf_ros.jit.build import Workload, expect

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MEKF_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set MEKF_DATA to their folder")
    return folder


@pytest.fixture(autouse=True)
def compile_early():
    """The whole suite pays for numba's builds, though no one test would."""
    yield
    if Workload.rows >= 20_000:
        expect()
