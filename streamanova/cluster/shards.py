"""All the shards of a book: their plans, their tasks, and the links to them."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import zmq

from streamanova.cluster import plan
from streamanova.cluster.fleet import Fleet
from streamanova.cluster.lane import Lane
from streamanova.cluster.relay import needs_relay
from streamanova.cluster.remote import RemoteShard
from streamanova.config.assignment import groups
from streamanova.config.hedge import Hedge
from streamanova.config.service import Config
from streamanova.engine.transfer import renamed
from streamanova.model.errors import StreamanovaError
from streamanova.storage import shard_layout as layout
from streamanova.storage import state_summary
from streamanova.storage.disk import Lock, StateInUseError
from streamanova.wire import keys

log = logging.getLogger(__name__)

_TRIES_AT_START = 2


class Shards:
    """Every link has CURVE, with keys made for this run that admit only the front."""

    def __init__(
        self,
        config: Config,
        state_dir: Path,
        count: int,
        make_fleet: Callable[[Sequence[Path], str], Fleet],
        context: zmq.Context,
        scratch: Path,
    ) -> None:
        self._config, self._state_dir = config, state_dir
        self._hedges: Sequence[Hedge] = _last_planned(state_dir, config.hedge)
        self.relayed = needs_relay(config.feed)
        count = self._place(config.hedge, count).shards
        self._all = [
            RemoteShard(n, Lane(context, n) if self.relayed else None, context)
            for n in range(count)
        ]
        self.folders = [layout.shard_folder(state_dir, n) for n in range(count)]
        public, self._secret_key = keys.make_keys(scratch / "front")
        self.fleet = make_fleet(self.folders, keys.public_key(public).decode())
        self._endings = [0] * count
        self._editions = itertools.count()
        self.set_hedges(config.hedge)

    def __iter__(self) -> Iterator[RemoteShard]:
        return iter(self._all)

    def owner(self, hedge: str) -> RemoteShard:
        return self._all[self.assignment[hedge]]

    def set_hedges(self, hedges: Sequence[Hedge]) -> None:
        config, count = self._config, len(self._all)
        assert config.publish is not None
        placed = self._place(hedges, count)
        members = groups(hedges, count, placed.hedges)
        stamp = plan.Stamp(self.fleet.name, next(self._editions))
        for folder, own in zip(self.folders, members, strict=True):
            given = plan.Plan(
                hedges=[hedge.to_table() for hedge in own],
                feeds=() if self.relayed else config.feed,
                storage=config.storage,
                merge_delay=config.merge_delay,
                history_points=config.history_points,
                overload_after=config.overload_after,
                publish_every=config.publish.every,
            )
            plan.write(folder, stamp, given)
        self.assignment = placed.hedges
        for shard, own in zip(self._all, members, strict=True):
            shard.set_hedges(own, placed.accounts)

    def _place(self, hedges: Sequence[Hedge], count: int) -> layout.Layout:
        firing = state_summary.read(self._state_dir).firing.values()
        unwatched = (a.evidence.get("account") for a in firing if a.kind == "unwatched_position")
        heirs = renamed(self._hedges, hedges)
        placed = layout.update(self._state_dir, hedges, count, filter(None, unwatched), heirs)
        self._hedges = hedges
        return placed

    def take_reports(self, *, starting: bool = False) -> Iterator[RemoteShard]:
        """Act on what the tasks have said. Gives each shard whose process is gone."""
        for number, report in self.fleet.reports():
            shard = self._all[number]
            if report.what == "log":
                log.log(report.level, "shard %d: %s", number, report.text)
            elif report.what == "failed":
                if starting:
                    raise StreamanovaError(f"shard {number}: {report.text}")
                log.error("shard %d cannot start: %s", number, report.text)
            elif report.what == "ended":
                self._endings[number] += 1
                if starting and self._endings[number] >= _TRIES_AT_START:
                    raise StreamanovaError(f"shard {number} cannot start: {report.text}")
                if self.fleet.at_work:
                    log.warning("shard %d: %s", number, report.text)
                    yield shard
            else:
                yield shard
                if report.what == "up":
                    shard.connect(report, self._secret_key)
                else:
                    log.info("shard %d: starting on worker %s", number, report.text)

    def have_stopped(self) -> bool:
        """A shard lets go of its lock last. A report would not do, as its worker may be dead."""
        try:
            for folder in self.folders:
                lock = Lock(folder)
                with contextlib.suppress(OSError):
                    lock.hold()
                lock.release()
        except StateInUseError:
            return False
        return True

    def close(self) -> None:
        for shard in self._all:
            shard.close()


def _last_planned(state_dir: Path, hedges: Sequence[Hedge]) -> list[Hedge]:
    """The last run's hedges, if some are gone: one of them may only have been renamed."""
    with contextlib.suppress(StreamanovaError):
        before = layout.read(state_dir)
        if before.hedges.keys() - {hedge.name for hedge in hedges}:
            plans = (plan.read(layout.shard_folder(state_dir, n)) for n in range(before.shards))
            return [Hedge.from_table(table) for given in plans for table in given.hedges]
    return []
