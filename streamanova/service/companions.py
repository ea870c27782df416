"""What runs beside the service: the dashboard's process, and systemd."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator

from streamanova.config.dashboard import DashboardConfig


@contextlib.contextmanager
def dashboard_process(address: str, config: DashboardConfig | None) -> Iterator[None]:
    """In a process of its own, so that no browser can slow the monitor. It ends with us."""
    if config is None:
        yield
        return
    command = [sys.executable, "-m", "streamanova", "dashboard", address, *config.flags()]
    with subprocess.Popen([*command, "--exit-with-stdin"], stdin=subprocess.PIPE):
        yield


def notify_systemd(state: str) -> None:
    """Tell systemd `READY=1` and the like, if it started us with Type=notify."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
