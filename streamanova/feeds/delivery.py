"""End a publisher without losing what its slow readers have yet to take.

ZeroMQ closes a connection once the kernel has its last bytes. Over ipc, a reader whose queue is
full then throws those bytes away. So each connection is held open until the kernel has none.
"""

import contextlib
import os
import select
import sys
import threading
from collections.abc import Iterable

import zmq

GLANCE = 0.05  # seconds between looks at the stop event


def finish(publisher: zmq.Socket, connections: Iterable[int], stop: threading.Event) -> None:
    """Close `publisher` and end its context. Returns when all is delivered, or at `stop`."""
    with contextlib.ExitStack() as stack:
        held = []
        for descriptor in connections if sys.platform == "linux" else ():
            with contextlib.suppress(OSError):  # that reader has just left
                held.append(os.dup(descriptor))
                stack.callback(os.close, held[-1])
        publisher.close(linger=int(1000 * GLANCE) if stop.is_set() else -1)
        ending = threading.Thread(target=publisher.context.term, name="replay-end", daemon=True)
        ending.start()
        ending.join(4 * GLANCE)
        while (ending.is_alive() or any(map(_has_unread, held))) and not stop.wait(GLANCE / 5):
            pass


def _has_unread(descriptor: int) -> bool:
    import fcntl
    import termios

    hung_up = select.poll()
    hung_up.register(descriptor, select.POLLHUP)
    try:
        return not hung_up.poll(0) and any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    except OSError:
        return False
