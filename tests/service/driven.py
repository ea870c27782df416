"""A machine on which the real service runs one turn at a time, with no thread and no waiting.

Time passes only in `advance`, or when something waits. A wait gives the other programs their turns,
so code that blocks, such as `Subscriber.snapshot` or `Front.start`, runs unchanged.
"""

import contextlib
import os
import select
from concurrent.futures import Executor, Future
from pathlib import Path
from unittest import mock

from streamanova.service.control import Control
from streamanova.service.service import Service
from streamanova.storage import disk
from streamanova.wire.host import Host
from tests.service.memory_sockets import Context, Network

STEP = 0.25  # seconds; the period of the service's most frequent timers


class Killed(BaseException):
    """Ends the program that is running, wherever it is."""


class Inline(Executor):
    def submit(self, work, /, *arguments):
        future = Future()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class DrivenHost(Host):
    """`start` is the wall clock's first reading, in nanoseconds."""

    starts_processes = False

    def __init__(self, start):
        self.now, self._start, self._readings = 0.0, start, 0
        self.network = Network(self.wait)
        self.programs = []
        self.failing = {}  # by folder, the errno with which every write there fails
        self.writes_until_kill = None  # the program that makes that write dies before it

    def monotonic(self):
        return self.now

    def time_ns(self):
        self._readings += 1  # no two are equal, since the ids of the service's alerts hash them
        return self._start + round(1e9 * self.now) + self._readings

    def sleep(self, seconds):
        self.now += max(seconds, 0)

    def context(self):
        return Context(self.network)

    def executor(self, name):
        return Inline()

    def poll(self, sources, seconds):
        return self.wait(lambda: set(filter(_is_readable, sources)), seconds)

    def settle(self):
        """Give each program turns until none has anything left to do. The clock stands still."""
        busy = True
        while busy:
            before = self.network.deliveries
            had_input = [program.take_turn() for program in list(self.programs)]
            busy = any(had_input) or self.network.deliveries != before

    def advance(self, seconds, step=STEP):
        """Let time pass. To a program, a step of over 2 seconds is a stall of its own."""
        self.wait(lambda: False, seconds, step)

    def wait(self, condition, seconds, step=STEP):
        if (found := condition()) or seconds <= 0:
            return found
        deadline = self.now + seconds
        self.settle()
        while not (found := condition()) and self.now < deadline:
            self.now = min(self.now + step, deadline)
            self.settle()
        return found

    @contextlib.contextmanager
    def disk_faults(self):
        """Make `failing` and `writes_until_kill` work, and skip the slow flushes to disk."""
        append, write = disk.AppendFile.append, disk.write_atomically

        def checked_append(file, *arguments, **options):
            self._before_write(Path(file.path))
            append(file, *arguments, **options)

        def checked_write(path, *arguments, **options):
            self._before_write(path)
            write(path, *arguments, **options)

        with (
            mock.patch.object(disk.AppendFile, "append", checked_append),
            mock.patch.object(disk, "write_atomically", checked_write),
            mock.patch.object(disk, "sync", lambda _: None),
            mock.patch.object(os, "fsync", lambda _: None),
        ):
            yield self

    def _before_write(self, path):
        if self.writes_until_kill is not None:
            self.writes_until_kill -= 1
            if self.writes_until_kill <= 0:
                self.writes_until_kill = None
                raise Killed
        for folder, code in self.failing.items():
            if path.is_relative_to(folder):
                raise OSError(code, os.strerror(code))


def _is_readable(source):
    if not isinstance(source, int):
        return source.readable()
    (poller := select.poll()).register(source, select.POLLIN)
    return bool(poller.poll(0))


class Program:
    """What would be a process. A subclass calls `run` with a service or a front."""

    def __init__(self, host):
        self.host, self.control, self.cleanup = host, Control(), contextlib.ExitStack()
        self.cleanup.callback(self.control.close)
        self.paused = self._in_turn = False  # a paused program gets no turn, as after SIGSTOP

    @contextlib.contextmanager
    def starting(self):
        try:
            yield
        except BaseException:
            self.kill()
            raise

    def run(self, loop, load_config):
        self.loop, self._load_config = loop, load_config
        self.host.programs.append(self)

    @property
    def alive(self):
        return self in self.host.programs

    def take_turn(self):
        if self.paused or self._in_turn or not self.alive:
            return False
        self._in_turn = True
        try:
            if not self.control.stopping:
                return self.loop.turn(self._load_config, 0)
            self.loop.finish()
        except Killed:
            pass
        finally:
            self._in_turn = False
        self.kill()
        return True

    def stop(self):
        """As SIGTERM does."""
        self.control.stop()
        self.paused = False
        self.take_turn()

    def kill(self):
        """As SIGKILL does: what it has not written, or not read from its sockets, is lost."""
        if self.alive:
            self.host.programs.remove(self)
        self.cleanup.close()


class DrivenService(Program):
    def __init__(self, host, load_config):
        super().__init__(host)
        with self.starting():
            service = Service(load_config(), self.control, host=host)
        self.run(self.cleanup.enter_context(service), load_config)
