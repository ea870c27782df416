"""The long-running Dask tasks that each run one shard, and the front's hold on them.

A shard is a child of its worker, not a thread of it. So it has a core to itself even when a rerun
puts two on one worker, and the worker stays free to answer its scheduler.
"""

import itertools
import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import msgspec

from streamanova import __version__
from streamanova.cluster.connection import worker_addresses
from streamanova.cluster.plan import Orders, Report
from streamanova.model.errors import StreamanovaError
from streamanova.service import child_process

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds before an ended task is submitted again
_POLL_EVERY = 0.1  # seconds


class Fleet:
    """The tasks of all shards. Only `start` waits for the scheduler."""

    def __init__(self, client: Any, folders: Sequence[Path], front_key: str) -> None:
        self.name = f"streamanova-{secrets.token_hex(6)}"
        self._client = client
        self._orders = [Orders(self.name, __version__, str(f), front_key) for f in folders]
        self._events: deque[Any] = deque()
        self._futures: dict[int, Any] = {}
        self._due: dict[int, float] = {}
        self._pauses = [_FIRST_PAUSE] * len(folders)
        self._attempts = itertools.count()

    @property
    def running(self) -> bool:
        return bool(self._futures)

    def start(self) -> None:
        self._client.subscribe_topic(self.name, self._events.append)
        workers = itertools.cycle(worker_addresses(self._client) or [""])
        for shard in range(len(self._orders)):
            self._submit(shard, next(workers))

    def reports(self) -> Iterator[tuple[int, Report]]:
        while self._events:
            _, (shard, text) = self._events.popleft()
            report = msgspec.json.decode(text, type=Report)
            if report.what == "up":
                self._pauses[shard] = _FIRST_PAUSE
            yield shard, report

    def restart_ended(self) -> None:
        """Submit ended tasks again. Dask reruns only those of a lost worker, and not for ever."""
        if self._client.status != "running":
            raise StreamanovaError(
                "lost the Dask scheduler, and with it the shards: "
                "start it again, and then this service, which will go on from its state"
            )
        now = time.monotonic()
        for shard, future in self._futures.items():
            if future.done() and shard not in self._due:
                self._due[shard] = now + self._pauses[shard]
                self._pauses[shard] = min(2 * self._pauses[shard], _LONGEST_PAUSE)
                if future.status == "error":
                    log.warning("shard %d: submitting it anew after %r", shard, future.exception())
            if now >= self._due.get(shard, math.inf):
                del self._due[shard]
                self._submit(shard)

    def stop(self) -> None:
        """Tell every shard to save its state and stop."""
        while self._futures:
            self._futures.popitem()[1].release()

    def _submit(self, shard: int, worker: str = "") -> None:
        self._futures[shard] = self._client.submit(
            run_shard,
            shard,
            msgspec.json.encode(self._orders[shard]),
            key=f"{self.name}-shard-{shard}-{next(self._attempts)}",
            **({"workers": [worker], "allow_other_workers": True} if worker else {}),
        )


def run_shard(shard: int, encoded_orders: bytes) -> None:
    """Run a shard's process on this worker, until it ends or nobody wants this task."""
    from distributed import get_worker, secede

    worker = get_worker()
    key = worker.get_current_task()
    orders = msgspec.json.decode(encoded_orders, type=Orders)
    orders.host = worker.ip

    def send_report(report: Report) -> None:
        worker.log_event(orders.front, [shard, msgspec.json.encode(report).decode()])

    secede()
    send_report(Report("starting", worker.address))
    with child_process.start_child("streamanova.cluster.shard", orders) as child:
        assert child.stdin and child.stdout
        reader = threading.Thread(
            target=_forward_reports, args=(child.stdout, send_report), daemon=True
        )
        reader.start()
        while reader.is_alive() and _is_wanted(worker, key):
            reader.join(_POLL_EVERY)
        child.stdin.close()
        reader.join()
    send_report(Report("ended", f"its process ended with status {child.returncode}"))


def _is_wanted(worker: Any, key: object) -> bool:
    """Whether the task is still wanted. Dask only marks a cancelled one, and cannot end it."""
    task = worker.state.tasks.get(key)
    leaving = worker.status.name in ("closing", "closed", "failed")
    return task is not None and task.state != "cancelled" and not leaving


def _forward_reports(lines: IO[bytes], send_report: Any) -> None:
    for line in lines:
        try:
            send_report(msgspec.json.decode(line, type=Report))
        except (msgspec.MsgspecError, UnicodeDecodeError):  # a traceback, say
            send_report(Report("log", line.decode(errors="replace").rstrip(), logging.ERROR))
