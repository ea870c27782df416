"""A small book, its ticks, and a sharded service in processes of its own."""

import contextlib
import signal
import sys
import time

import numpy as np
import psutil
import pytest

from streamanova import Hedge, Monitor, Subscriber, simulate
from streamanova.feeds.encoding import messages
from streamanova.model.ticks import Ticks
from streamanova.storage import alert_log

PATIENCE = 200  # seconds, since a first start compiles the kernels
NAMES = ["A", "X", "B", "Y", "C", "Z"]
HEDGES = [Hedge("A", "X"), Hedge("B", "Y"), Hedge("C", "Z"), Hedge("B", "X")]
# The command, with limits that a busy machine does not trip. Dask still tells of a killed shard.
_PATIENT_COMMAND = f"""
from streamanova.cli import main
from streamanova.cluster import connection, front, shards

for module, limit in [
    (shards, "LOST_AFTER"),
    (shards, "_HISTORY_SECONDS"),
    (front, "_STOP_PATIENCE"),
    (connection, "CONNECT_SECONDS"),
]:
    assert hasattr(module, limit), limit
    setattr(module, limit, {PATIENCE})
main()
"""


def market(seconds="2h"):
    days = [
        simulate("linear", r2=r2, seconds=seconds, seed=seed).ticks()
        for seed, r2 in enumerate([0.5, 0.999, 0.6])
    ]
    symbol = np.concatenate([day.symbol + 2 * n for n, day in enumerate(days)]).astype(np.int32)
    times, price = (np.concatenate([getattr(d, key) for d in days]) for key in ("time", "bid"))
    return Ticks(NAMES, symbol, times, price, price)[np.argsort(times, kind="stable")]


def halves(ticks):
    cut = int(np.searchsorted(ticks.time, ticks.time[len(ticks) // 2]))
    return ticks[:cut], ticks[cut:]


def one_process(*batches):
    """The alerts and the last figures of a monitor that is flushed after each batch."""
    monitor = Monitor(HEDGES)
    said = [m for ticks in batches for m in monitor.update(ticks) + monitor.flush()]
    return [m for m in said if m.type == "alert"], {e.hedge: e for e in monitor.estimates()}


def book(hedges=HEDGES):
    return "".join(
        f'[[hedge]]\ntarget = "{h.target}"\ninstrument = "{h.instrument}"\n' for h in hedges
    )


def by_hedge(alerts):
    return sorted((alert for alert in alerts if alert.hedge), key=lambda alert: alert.hedge)


def logged(state_dir):
    return [alert for _, alert in alert_log.read(state_dir / "alerts")]


def send(socket, ticks, *, by_symbol=False):
    if by_symbol:  # a message for each run of one symbol, which keeps the order
        for frames in messages(ticks, "json", by_symbol=True):
            socket.send_multipart(frames)
    else:
        for _, body in messages(ticks, "packed", by_symbol=False):
            socket.send(body)


class ProcessDesk:
    """A sharded service under Dask, and a subscriber to it."""

    def __init__(self, folder, feed):
        self.folder, self._feed = folder, feed
        self.state_dir, self.config = folder / "state", folder / "desk.toml"
        self.address = f"ipc://{folder}/out"
        self.subscriber = Subscriber(self.address)
        self.heard = []
        self.process = None
        self._started = []
        self.configure(HEDGES)

    def configure(self, hedges):
        self.config.write_text(
            f'state_dir = "state"\noverload_after = {PATIENCE}\n[[feed]]\n{self._feed}\n'
            '[storage]\ncheckpoint_every = "1h"\n'
            f'[publish]\nbind = "{self.address}"\nevery = 0.1\n{book(hedges)}'
        )

    def start(self, *flags):
        before = self.subscriber.run
        self.process = psutil.Popen(
            [sys.executable, "-c", _PATIENT_COMMAND, "run", self.config, *flags]
        )
        self.until(lambda: self.subscriber.run != before and self.subscriber.heartbeat)
        self.until(lambda: self.subscriber.synced)
        self.family()

    def family(self):
        found = [self.process, *self.process.children(recursive=True)]
        self._started += found
        return found

    def until(self, condition, glance=0.1):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                pytest.fail("the service ended, or never said what was awaited")
            # To the last, or the subscriber's figures would be ahead of what has been heard.
            message = self.subscriber.receive(glance)
            while message:
                self.heard.append(message)
                message = self.subscriber.receive(0)

    def reach(self, alerts, figures):
        """Wait for exactly these estimates, and for as many alerts, which come by another way."""
        self.until(
            lambda: (
                self.subscriber.estimates == figures and len(by_hedge(self.alerts)) >= len(alerts)
            )
        )

    @property
    def alerts(self):
        return [message for message in self.heard if message.type == "alert"]

    def stop(self, number=signal.SIGTERM):
        family = self.family()
        self.process.send_signal(number)
        status = self.process.wait(PATIENCE)
        wait_for_end(family)
        return status

    def close(self):
        self.subscriber.close()
        for process in filter(None, [*self._started, self.process]):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def kill_together(*processes):
    """None gets the time to see that another has died, and to end by itself."""
    for process in processes:
        process.suspend()
    for process in processes:
        process.kill()


def wait_for_end(processes):
    deadline = time.monotonic() + PATIENCE
    while processes := [process for process in processes if _is_alive(process)]:
        assert time.monotonic() < deadline, processes
        psutil.wait_procs(processes, 0.1)


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def shard_processes(family):
    return [p for p in family if "streamanova.cluster.shard" in _command_of(p)]


def _command_of(process):
    with contextlib.suppress(psutil.NoSuchProcess):  # which a zombie raises too
        return process.cmdline()
    return []
