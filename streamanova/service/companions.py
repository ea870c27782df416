"""What runs beside the service: the dashboard's process, and systemd."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator

from streamanova.config.dashboard import DashboardConfig

log = logging.getLogger(__name__)

_PATIENCE = 2.0  # seconds for the dashboard to end, before it is killed


@contextlib.contextmanager
def dashboard_process(address: str, config: DashboardConfig | None) -> Iterator[None]:
    """In a process of its own, so that no browser can slow the monitor. It ends with us."""
    if config is None:
        yield
        return
    command = [sys.executable, "-m", "streamanova", "dashboard", address, *config.flags()]
    # In a session of its own, so that the terminal's signals reach only us.
    child = subprocess.Popen(
        [*command, "--exit-with-stdin"], stdin=subprocess.PIPE, start_new_session=True
    )
    leaving = threading.Event()

    def report_failure() -> None:
        if (status := child.wait()) and not leaving.is_set():
            log.error(
                "the dashboard ended with status %d, and the service goes on without it; "
                "`streamanova dashboard %s` starts another",
                *(status, address),
            )

    watcher = threading.Thread(target=report_failure, name="streamanova-dashboard")
    watcher.start()
    with child:
        try:
            yield
        finally:
            leaving.set()
            child.terminate()
            watcher.join(_PATIENCE)
            child.kill()


def default_dashboard() -> DashboardConfig:
    """On its usual port or, if another service has that, on any free one."""
    usual = DashboardConfig()
    try:
        socket.create_server(usual.bind).close()
    except OSError:
        return DashboardConfig(bind=(usual.bind[0], 0))
    return usual


def notify_systemd(state: str) -> None:
    """Tell systemd `READY=1` and the like, if it started us with Type=notify."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(state.encode(), "\0" + path[1:] if path.startswith("@") else path)
