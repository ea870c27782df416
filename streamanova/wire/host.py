"""What a service takes from the machine: its clock, its sockets and its threads."""

import math
import time
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import zmq


class Host:
    """The real machine. A test hands the service a subclass with a clock that it drives."""

    starts_processes = True  # if False, a child process's work is done in this one

    monotonic = staticmethod(time.monotonic)
    time_ns = staticmethod(time.time_ns)

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0))

    def context(self) -> zmq.Context:
        """Make a new source of sockets, which the caller must `term`."""
        return zmq.Context()

    def poll(self, sources: Iterable[Any], seconds: float) -> set[Any]:
        """Wait at most `seconds`, and return the sockets and descriptors that can be read."""
        watched = [(source, zmq.POLLIN) for source in sources]
        if not watched:
            self.sleep(seconds)
            return set()
        return {source for source, _ in zmq.zmq_poll(watched, max(math.ceil(1000 * seconds), 0))}

    def executor(self, name: str) -> Executor:
        """Make one background thread, which does its work in order."""
        return ThreadPoolExecutor(1, name)


REAL_HOST = Host()
