"""Child processes: the archive's worker, a shard and the dashboard.

Each ends when its standard input closes, so none outlives its parent, even one that is killed. Each
has a session of its own, so that the terminal's signals reach only the parent.
"""

import contextlib
import logging
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import TypeVar

import msgspec

from streamanova.config.dashboard import DashboardConfig

log = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE = 2.0  # seconds for the dashboard to end, before it is killed


@contextlib.contextmanager
def start_child(module: str, orders: msgspec.Struct) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module and send it `orders`. Leaving closes its input, and waits for it to end.

    Both its output and its errors can be read from its `stdout`.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        assert child.stdin
        child.stdin.write(msgspec.json.encode(orders) + b"\n")
        child.stdin.flush()
        yield child


def read_orders(kind: type[T]) -> T:
    """In the child: return the parent's orders, or exit if it died before sending them."""
    line = sys.stdin.buffer.readline()
    if not line:
        sys.exit(1)
    return msgspec.json.decode(line, type=kind)


def input_closes(within: float | None = None) -> bool:
    """In the child: wait that many seconds, or for ever, for the parent to close our input."""
    return bool(select.select([sys.stdin], [], [], within)[0])


@contextlib.contextmanager
def dashboard_process(address: str, config: DashboardConfig | None) -> Iterator[None]:
    """Run the dashboard in a child process, so that no browser can slow the monitor."""
    if config is None:
        yield
        return
    command = [sys.executable, "-m", "streamanova", "dashboard", address, *config.flags()]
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
    """Return settings for the usual port or, if that is taken, for any free one."""
    usual = DashboardConfig()
    try:
        socket.create_server(usual.bind).close()
    except OSError:
        return DashboardConfig(bind=(usual.bind[0], 0))
    return usual
