"""A desk's folder, and its service: on a driven clock, or else on a thread or in a process."""

import contextlib
import json
import logging
import multiprocessing
import queue
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import zmq
from click.testing import CliRunner
from msgspec.structs import replace

from streamanova import Monitor, simulate
from streamanova.cli import main
from streamanova.config.service import load_config
from streamanova.engine.events import apply
from streamanova.feeds.encoding import messages, trade_message
from streamanova.model.ticks import Ticks
from streamanova.model.times import to_datetime
from streamanova.service.control import Control
from streamanova.service.service import Service
from streamanova.storage import alert_log, journal
from streamanova.wire.host import REAL_HOST
from streamanova.wire.subscriber import HostedSubscriber
from tests.service.driven import DrivenHost, DrivenService

PATIENCE = 90  # seconds; only a failing test waits this long
COMMAND = [sys.executable, "-m", "streamanova"]
FUND = """
[[hedge]]
name = "fund"
target = "FUND"
instrument = "INDEX"
tolerance = 0.01
quantity = 10000
budget = 2000
"""


@cache
def day(seconds="3h"):
    """A hedge that is perfect for its first half, and then raises several kinds of alert."""
    return simulate("midday_break", seconds=seconds).ticks("FUND", "INDEX")


def cut(ticks, share):
    """The first row of the timestamp that lies `share` of the way through."""
    return int(np.searchsorted(ticks.time, ticks.time[int(share * len(ticks))]))


def figures(estimate):
    """Without what only says that the session is over."""
    money = replace(estimate.money, error_sd_at_close=None, risk_at_close=None)
    money = replace(money, forecast_is_rough=False)
    return replace(estimate, status=estimate.verdict, final=False, money=money)


def cli(*arguments, input=None):
    """Run a command in this process, which spares the seconds of a start."""
    logger, line = logging.getLogger("streamanova"), list(map(str, arguments))
    handlers, level = logger.handlers[:], logger.level
    try:
        done = CliRunner().invoke(main, line, input, catch_exceptions=False)
    finally:
        logger.handlers[:] = handlers
        logger.setLevel(level)
    return subprocess.CompletedProcess(line, done.exit_code, done.stdout, done.stderr)


def cli_process(*arguments, **options):
    line = [*COMMAND, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE, **options)


def printed(*arguments):
    done = cli(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


class Desk:
    def __init__(self, folder):
        self.folder, self.config, self.state = folder, folder / "desk.toml", folder / "state"
        self.inlet, self.address = f"ipc://{folder}/in", f"ipc://{folder}/out"
        self.host = DrivenHost(time.time_ns())  # now, since commands date a mute by the real clock
        self.configure()

    def configure(self, hedges=FUND, *, top="", tables="", format="packed", feed=None):
        self.format = format
        feed = feed or f'bind = "{self.inlet}"\nsocket = "pull"\nformat = "{format}"'
        self.config.write_text(
            f'state_dir = "state"\n{top}\n'
            f"[[feed]]\n{feed}\n"
            f'[publish]\nbind = "{self.address}"\nevery = 0.01\n{tables}\n{hedges}'
        )

    def unbroken(self, ticks):
        """The alerts and estimates of one monitor that takes all of `ticks`."""
        monitor = Monitor(load_config(self.config).hedge)
        said = monitor.update(ticks) + monitor.flush()
        return [message for message in said if message.type == "alert"], monitor.estimates()

    def logged(self):
        return [alert for _, alert in alert_log.read(self.state / "alerts")]

    def after(self, events):
        """The messages of one monitor that takes these events, and that monitor."""
        monitor = Monitor(load_config(self.config).hedge)
        return [m for event in events for m in apply(monitor, event)] + monitor.flush(), monitor

    def events(self):
        return [e for path in journal.segments_at(self.state) for e in journal.read_segment(path)]

    def journalled(self):
        return [event for event in self.events() if isinstance(event, Ticks)]

    def files(self, folder):
        return sorted((self.state / folder).iterdir())

    def replay(self, ticks):
        """Start the service, send it `ticks`, and stop it. Gives its last estimates."""
        with self.driven() as client:
            client.feed(ticks)
            return client.snapshot().estimates

    @contextlib.contextmanager
    def driven(self, program=DrivenService, **options):
        """A service that takes turns only while its client waits, or `host` advances."""
        with self.host.disk_faults():
            service = program(self.host, lambda: load_config(self.config), **options)
            try:
                with Client(self, lambda: service.alive, self.host) as client:
                    client.service, client.control = service, service.control
                    yield client
            finally:
                service.stop()

    @contextlib.contextmanager
    def thread(self):
        """A service on real sockets and the real clock."""
        with (
            contextlib.closing(Control()) as control,
            Service(load_config(self.config), control) as service,
            ThreadPoolExecutor(1) as pool,
        ):
            running = pool.submit(service.run, lambda: load_config(self.config))
            try:
                with Client(self, lambda: not running.done()) as client:
                    client.control = control
                    yield client
            finally:
                control.stop()
                running.result()

    @contextlib.contextmanager
    def process(self, *options, **popen):
        with Process("run", self.config, *options, **popen) as process:
            process.says("ready:")
            with Client(self, lambda: process.poll() is None) as client:
                client.process = process
                yield client


# Each start is a fresh process, forked from one that has done only the imports.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["streamanova.service.service", "streamanova.storage.archive", "river.drift", __name__]
)


def _run(config):
    main(["run", config])


@contextlib.contextmanager
def running(desk):
    """A service that ends by being killed."""
    process = _PROCESSES.Process(target=_run, args=(str(desk.config),))
    process.start()
    try:
        with Client(desk, process.is_alive) as client:
            client.pid = process.pid
            yield client
    finally:
        process.kill()
        process.join()
    assert process.exitcode == -signal.SIGKILL


class Process(subprocess.Popen):
    """A command whose log can be waited for."""

    def __init__(self, *arguments, **popen):
        super().__init__([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, **popen)
        self.log, self._lines = "", queue.Queue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self.stderr:
            self.log += line
            self._lines.put(line)
        self._lines.put(None)

    def says(self, words):
        while line := self._lines.get(timeout=PATIENCE):
            if words in line:
                return line
        pytest.fail(f"it ended without saying {words!r}:\n{self.log}")

    def ended(self):
        status = self.wait(PATIENCE)
        self._reader.join()
        assert "Traceback" not in self.log, self.log
        return status

    def __exit__(self, *error):
        self.kill()
        self._reader.join()
        super().__exit__(*error)


class Client:
    """Both ends of a running service: its feed and a subscriber."""

    def __init__(self, desk, alive, host=REAL_HOST):
        self.desk, self.alive, self.host, self.heard = desk, alive, host, []
        self.subscriber = HostedSubscriber(host, desk.address, snapshot=f"{desk.address}.snapshot")
        self.socket = host.context().socket(zmq.PUSH)
        self.socket.sndhwm = self.socket.linger = 0
        self.socket.reconnect_ivl = 10
        self.socket.connect(desk.inlet)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.subscriber.close()
        self.socket.context.destroy()

    def send(self, ticks, rows=1000):
        """In messages of about `rows` ticks, which never split a timestamp."""
        edges = np.searchsorted(ticks.time, ticks.time[::rows]).tolist()
        for start, stop in zip(edges, [*edges[1:], len(ticks)], strict=True):
            for frames in messages(ticks[start:stop], self.desk.format, by_symbol=False):
                self.socket.send_multipart(frames)

    def send_events(self, events):
        for event in events:
            if isinstance(event, Ticks):
                self.send(event)
            else:
                self.socket.send_multipart(trade_message(event))

    def feed(self, ticks):
        self.send(ticks)
        self.reaches(ticks.time[-1])

    def reaches(self, stamp):
        moment = to_datetime(int(stamp))
        self.until(lambda: any(e.time and e.time >= moment for e in self.snapshot().estimates))

    def snapshot(self, hedge=None):
        return self.subscriber.snapshot(hedge, PATIENCE)

    def until(self, condition, glance=0.1):
        """Listen until `condition()` gives something."""
        deadline = self.host.monotonic() + PATIENCE
        while not (found := condition()):
            assert self.alive(), "the service has ended"
            assert self.host.monotonic() < deadline, "what was awaited never came"
            self.listen(glance)
        return found

    def listen(self, seconds=0):
        """Take all that has come, so that `heard` is never behind the subscriber's own figures."""
        message = self.subscriber.receive(seconds)
        while message:
            self.heard.append(message)
            message = self.subscriber.receive(0)

    @property
    def alerts(self):
        return [message for message in self.heard if message.type == "alert"]

    def hears(self, type, check=lambda _: True, **fields):
        def fits(m):
            return m.type == type and all(getattr(m, k) == v for k, v in fields.items())

        return self.until(lambda: next(filter(check, filter(fits, self.heard)), None))
