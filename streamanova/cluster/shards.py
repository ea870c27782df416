"""The shards as the front sees them: their plans, their tasks, and the links to each."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import zmq
from msgspec.structs import replace

from streamanova.cluster import plan
from streamanova.cluster.fleet import Fleet
from streamanova.cluster.plan import Report
from streamanova.cluster.relay import ShardQueue, needs_relay
from streamanova.config.assignment import divide_ledger, groups, symbols_of
from streamanova.config.hedge import Hedge
from streamanova.config.service import Config
from streamanova.engine.ledger import with_agreed_multipliers
from streamanova.engine.transfer import renamed
from streamanova.model.errors import StorageError, StreamanovaError
from streamanova.model.messages import Alert, Estimate, Heartbeat, Status
from streamanova.model.parts import accounts_among
from streamanova.model.statements import Statement
from streamanova.storage import shard_layout as layout
from streamanova.storage.disk import Lock, StateInUseError
from streamanova.wire import keys
from streamanova.wire.batches import Batch, BatchReceiver, Purpose
from streamanova.wire.host import Host
from streamanova.wire.subscriber import HostedSubscriber

log = logging.getLogger(__name__)

LOST_AFTER = 5.0  # seconds of silence
_MESSAGES_AT_ONCE, _BATCHES_AT_ONCE = 500, 4  # then the other shards get their turn
_HISTORY_SECONDS = 1.0  # the whole front waits for this answer
_TRIES_AT_START = 2


class RemoteShard:
    def __init__(
        self, number: int, queue: ShardQueue | None, host: Host, context: zmq.Context
    ) -> None:
        self.number, self.queue = number, queue  # there is none if it reads the feeds itself
        self._host, self._context = host, context
        self.hedges: Sequence[Hedge] = ()
        self.live = False  # its figures are current, and are being passed on
        self.heartbeat: Heartbeat | None = None
        self.heard_at = self._host.monotonic()
        self.unread = False  # the last `receive` left some
        self.held_back: dict[str, bytes] = {}  # its latest estimates, while it is not live
        self.statements: list[Statement] = []  # its latest
        self.symbols: frozenset[str] = frozenset()  # whose ticks it has asked for
        self.unwritten: plan.Plan | None = None  # its plan, until the disk has taken it
        self._subscriber: HostedSubscriber | None = None
        self._estimates: BatchReceiver | None = None
        self._caught_up = False

    @property
    def sockets(self) -> list[zmq.Socket]:
        if self._subscriber and self._estimates:
            return [*self._subscriber.sockets, self._estimates.socket]
        return []

    @property
    def responsive(self) -> bool:
        """Whether it has sent all its hedges' estimates, and has been heard from lately."""
        if self._subscriber is None or self._host.monotonic() - self.heard_at > LOST_AFTER:
            return False
        return self._caught_up and self._subscriber.heartbeat is not None and not self.unwritten

    @property
    def absence(self) -> str:
        """Why its figures are not current."""
        if self.unwritten:
            return f"shard {self.number} cannot be told of a reload until its folder can be written"
        return f"there is no word from shard {self.number}"

    def take_statements(self, statements: list[Statement]) -> None:
        self.statements = statements
        if self.queue:
            self.queue.has_accounts = bool(accounts_among(statements))

    def relay_its_symbols(self) -> None:
        if self.queue:
            self.queue.set_symbols(symbols_of(self.hedges) | self.symbols)

    def connect(self, up: Report, secret_key: Path) -> None:
        self.close()
        (key := secret_key.with_name(f"shard-{self.number}.key")).write_text(up.key)
        self._subscriber = HostedSubscriber(
            self._host, up.address, server_key=key, secret_key=secret_key
        )
        self._estimates = BatchReceiver(self._context, up.estimates, key, secret_key)
        self.heard_at = self._host.monotonic()
        if self.queue:
            self.queue.connect(up.feed, key, secret_key, up.trades)

    def receive(self) -> tuple[list[Alert], list[Batch]]:
        if not (self._subscriber and self._estimates):
            return [], []
        waiting = iter(partial(self._subscriber.receive, 0), None)
        messages = list(itertools.islice(waiting, _MESSAGES_AT_ONCE))
        batches = list(self._estimates.receive(_BATCHES_AT_ONCE))
        self.unread = len(messages) == _MESSAGES_AT_ONCE or len(batches) == _BATCHES_AT_ONCE
        self._caught_up |= any(batch.purpose == Purpose.CAUGHT_UP for batch in batches)
        if messages or batches:
            self.heard_at = self._host.monotonic()
            self.heartbeat = self._subscriber.heartbeat or self.heartbeat
        return [message for message in messages if isinstance(message, Alert)], batches

    def placeholder(self, hedge: Hedge, last: Estimate | None) -> Estimate:
        """Return what to publish of a hedge while there is no word from this shard."""
        if last is None:
            status: Status = "warming_up" if self.live else "stale"
            last = Estimate(
                hedge.name, None, status, target=hedge.target, instrument=hedge.instrument
            )
        elif last.final:
            return last
        else:
            health = "unknown" if last.health == "good" else last.health  # its alerts stay open
            last = replace(last, status="stale", health=health)
        return replace(last, waiting_for=f"word from shard {self.number}", health_note=self.absence)

    def history(self, hedge: str) -> list[Estimate]:
        try:
            if self.live and self._subscriber:
                return self._subscriber.snapshot(hedge, _HISTORY_SECONDS).estimates
        except StreamanovaError:
            pass  # the latest figures alone will do
        return []

    def close(self) -> None:
        for link in self._subscriber, self._estimates:
            if link:
                link.close()
        self._subscriber = self._estimates = None
        self.unread = self._caught_up = False
        if self.queue:
            self.queue.close()


class Shards:
    """Every link has CURVE, with keys made for this run that admit only the front."""

    def __init__(
        self,
        config: Config,
        state_dir: Path,
        count: int,
        make_fleet: Callable[[Sequence[Path], str], Fleet],
        host: Host,
        context: zmq.Context,
        scratch: Path,
    ) -> None:
        self._state_dir = state_dir
        self._hedges: Sequence[Hedge] = _last_planned(state_dir, config.hedge)
        self.relayed = needs_relay(config.feed)
        placed = self._place(config, count)
        count = placed.shards
        self.queues = [ShardQueue(host, context, n, placed) for n in range(count) if self.relayed]
        self._all = [
            RemoteShard(n, self.queues[n] if self.relayed else None, host, context)
            for n in range(count)
        ]
        self.folders = [layout.shard_folder(state_dir, n) for n in range(count)]
        public, self._secret_key = keys.make_keys(scratch / "front")
        self.fleet = make_fleet(self.folders, keys.public_key(public).decode())
        self._endings = [0] * count
        self._editions = itertools.count()
        self._plans: list[plan.Plan] = []
        self.set_book(config)
        if problem := self.write_plans():
            raise problem

    def __iter__(self) -> Iterator[RemoteShard]:
        return iter(self._all)

    def __getitem__(self, number: int) -> RemoteShard:
        return self._all[number]

    def owner(self, hedge: str) -> RemoteShard:
        return self._all[self.assignment[hedge]]

    def set_book(self, config: Config) -> None:
        """Divide the hedges and the ledger. The shards learn of it through `write_plans`."""
        count = len(self._all)
        assert config.publish is not None
        placed = self._place(config, count)
        members = groups(config.hedge, count, placed.hedges)
        ledger = with_agreed_multipliers(config.ledger, config.hedge)
        ledgers, self.spanning = divide_ledger(ledger, config.hedge, count, placed.shard_of)
        self.assignment = placed.hedges
        self._plans = [
            plan.Plan(
                hedges=[hedge.to_table() for hedge in own],
                feeds=() if self.relayed else config.feed,
                storage=config.storage,
                merge_delay=config.merge_delay,
                history_points=config.history_points,
                overload_after=config.overload_after,
                publish_every=config.publish.every,
                ledger=own_ledger.to_table(),
            )
            for own, own_ledger in zip(members, ledgers, strict=True)
        ]
        for shard, own, own_plan in zip(self._all, members, self._plans, strict=True):
            shard.hedges, shard.unwritten = own, own_plan
            if shard.queue:
                shard.queue.layout = placed
            shard.relay_its_symbols()

    def refuse_reload(self, problem: str) -> None:
        for shard, own_plan in zip(self._all, self._plans, strict=True):
            shard.unwritten = replace(own_plan, refusal=problem)

    def write_plans(self) -> StorageError | None:
        """Write those that have changed. Returns the error if some must be tried again."""
        problem = None
        for shard, folder in zip(self._all, self.folders, strict=True):
            if shard.unwritten:
                plan_id = plan.PlanId(self.fleet.name, next(self._editions))
                try:
                    plan.write(folder, plan_id, shard.unwritten)
                    shard.unwritten = None
                except StorageError as error:
                    problem = error
        return problem

    def _place(self, config: Config, count: int) -> layout.Layout:
        named = [account.name for account in config.account if not account.is_group]
        new_names = renamed(self._hedges, config.hedge)
        placed = layout.update(self._state_dir, config.hedge, count, named, new_names)
        self._hedges = config.hedge
        return placed

    def take_reports(self, *, starting: bool = False) -> Iterator[RemoteShard]:
        """Act on the tasks' reports, and yield each shard whose last process is gone."""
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
                if self.fleet.running:
                    log.warning("shard %d: %s", number, report.text)
                    yield shard
            else:
                yield shard
                if report.what == "up":
                    shard.connect(report, self._secret_key)
                else:
                    log.info("shard %d: starting on worker %s", number, report.text)

    def have_stopped(self) -> bool:
        """Whether every shard's lock is free. A report would not do, as its worker may be dead."""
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
    """Return the last run's hedges if some are gone, since they may only have been renamed."""
    with contextlib.suppress(StreamanovaError):
        before = layout.read(state_dir)
        if before.hedges.keys() - {hedge.name for hedge in hedges}:
            plans = (plan.read(layout.shard_folder(state_dir, n)) for n in range(before.shards))
            return [Hedge.from_table(table) for own_plan in plans for table in own_plan.hedges]
    return []
