"""The processes that share out a long job."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from ied.common.errors import ServiceError
from ied.common.workers import in_turn, spread
from tests.ied.rig import until
from tests.support import ROOT

ENDLESS = """
import signal, sys, time
from ied.common.workers import in_turn
# A test run that a shell put in the background hands down an ignored Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    for number, _ in enumerate(in_turn(time.sleep, [0.01] * 10**6, 2, "waiting", "nap")):
        if number == 40:
            print(flush=True)
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_results_come_in_order_and_work_does_not_run_far_ahead(tmp_path):
    paths = [tmp_path / str(n) for n in range(50)]
    with contextlib.closing(in_turn(Path.touch, paths, 2, "touching", "file", 2)) as results:
        next(results)
        until(paths[3].exists)
    assert len(list(tmp_path.glob("[0-9]*"))) == 4
    assert list(in_turn(abs, range(0, -9, -1), 2, "adding", "sum", 2)) == list(range(9))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(ServiceError, match="a worker died"):
        spread(os._exit, [1, 1], 2, "dying")


@pytest.mark.parametrize("by_ctrl_c", [True, False])
def test_no_worker_outlives_its_parent(by_ctrl_c):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], cwd=ROOT, **pipes) as parent:
        try:
            parent.stdout.readline()
            children = psutil.Process(parent.pid).children()
            assert len(children) >= 2
            if by_ctrl_c:
                until(lambda: all(map(ignores_ctrl_c, children)))
                os.killpg(parent.pid, signal.SIGINT)
            else:
                parent.kill()
            # The pipes close only when every worker has ended too.
            errors = parent.communicate(timeout=60)[1]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
    assert b"Traceback" not in errors
    assert parent.returncode == (130 if by_ctrl_c else -signal.SIGKILL)


def ignores_ctrl_c(process):
    """A worker that is still starting does not."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("SigIgn:")[2].split()[0], 16) >> (signal.SIGINT - 1) & 1
