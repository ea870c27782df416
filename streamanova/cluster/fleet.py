"""The shards' Dask tasks, as the front sees them. Only making one waits for the scheduler."""

import itertools
import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from streamanova import __version__
from streamanova.cluster.connection import worker_addresses
from streamanova.cluster.plan import Orders, Report
from streamanova.model.errors import StreamanovaError

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds before an ended task is submitted again


class Fleet:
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
    def at_work(self) -> bool:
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

    def tend(self) -> None:
        """Dask reruns the task of a lost worker, but only a few times, and never one that ended."""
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

    def dismiss(self) -> None:
        """Tell every shard to save its state and stop."""
        while self._futures:
            self._futures.popitem()[1].release()

    def _submit(self, shard: int, worker: str = "") -> None:
        from streamanova.cluster.task import keep_shard  # it needs Dask, which may be missing

        self._futures[shard] = self._client.submit(
            keep_shard,
            shard,
            msgspec.json.encode(self._orders[shard]),
            key=f"{self.name}-shard-{shard}-{next(self._attempts)}",
            **({"workers": [worker], "allow_other_workers": True} if worker else {}),
        )
