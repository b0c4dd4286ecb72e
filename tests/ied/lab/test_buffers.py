import socket
import sys
from pathlib import Path

import pytest

from ied.lab import buffers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they read /proc")


@pytest.mark.parametrize("over", [False, True])
def test_a_buffer_that_the_kernel_cuts_is_named_with_the_remedy(caplog, monkeypatch, over):
    monkeypatch.setattr(buffers, "_SO_RCVBUFFORCE", socket.SO_RCVBUF)  # as without the privilege
    wanted = int(Path("/proc/sys/net/core/rmem_max").read_text()) + 4096 * over
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        buffers.make_room(own, "eth0", wanted)
    assert (f"sysctl -w net.core.rmem_max={wanted}" in caplog.text) == over
