"""Each test gets the real node in a process and a namespace of its own."""

import itertools
import os
from pathlib import Path
from unittest import mock

import pytest

_numbers = itertools.count()


@pytest.fixture(scope="session")
def context():
    from mekf_ros.ros.context import ros_context
    from mekf_ros.ros.isolation import isolate

    with mock.patch.dict(os.environ):
        isolate()
        for name in ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"):
            os.environ[name] = str(Path(__file__).with_name("quick_dds.xml"))
        with ros_context() as context:
            yield context


@pytest.fixture
def rig(context, tmp_path):
    from ros_rig import Rig

    rig = Rig(context, f"/test{os.getpid()}_{next(_numbers)}", tmp_path)
    yield rig
    rig.close()
