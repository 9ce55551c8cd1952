import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mekf_ros.errors import InputError
from mekf_ros.studies.workers import run_all

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def test_results_come_in_order_from_every_core():
    done = []
    results = run_all(lambda task: (task, os.getpid()), range(9), done.append)
    assert [task for task, _ in results] == list(range(9))
    assert len({pid for _, pid in results[1:]}) == min(len(os.sched_getaffinity(0)), 8)
    assert done == pytest.approx([count / 9 for count in range(1, 9)])


def refuse():
    raise InputError("refused")


@pytest.mark.parametrize(
    ("fail", "error"), [(refuse, InputError), (lambda: os._exit(1), ChildProcessError)]
)
def test_a_workers_failure_ends_them_all(fail, error):
    with pytest.raises(error):
        run_all(lambda task: fail() if task == 1 else time.sleep(60 * task), range(4))
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_study_leaves_no_process_and_no_results(tmp_path, stop):
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-m", "mekf_ros.cli.main", "study", "large", "--runs", "10000"]
    process = subprocess.Popen(
        [*command, "--duration", "10", "--out", tmp_path / "results"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while process.poll() is None and not any(
            b"study" in command_line(child) for child in children.read_text().split()
        ):
            time.sleep(0.02)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)  # as Ctrl-C does
        _, said = process.communicate(timeout=30)  # until the last worker lets go of stderr
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert b"Traceback" not in said
    assert not (tmp_path / "results").exists()
    if stop != signal.SIGKILL:
        assert process.returncode == 128 + stop
        assert not any(tmp_path.iterdir())


def command_line(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    return b""
