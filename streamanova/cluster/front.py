"""The one service that subscribers see, in front of the shards that do the work."""

import contextlib
import logging
import math
import tempfile
from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from streamanova.cluster.connection import connect, worker_addresses
from streamanova.cluster.fleet import Fleet
from streamanova.cluster.forwarding import AlertForwarder
from streamanova.cluster.latest import LatestEstimates
from streamanova.cluster.relay import Relay
from streamanova.cluster.shards import RemoteShard, Shards
from streamanova.cluster.statements import LatestStatements
from streamanova.config.service import Config
from streamanova.feeds.intake import Intake
from streamanova.model.errors import ConfigError
from streamanova.model.messages import FeedHealth, Heartbeat
from streamanova.model.parts import accounts_among
from streamanova.model.text import listing
from streamanova.model.ticks import merge_dropped
from streamanova.model.times import to_datetime
from streamanova.service.checkpointer import Checkpointer
from streamanova.service.control import Control, reload_config
from streamanova.service.heartbeat import HEARTBEAT_EVERY, NAMES_SHOWN, MissingSymbols
from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers
from streamanova.storage import checkpoints
from streamanova.storage.front_state import FrontState
from streamanova.storage.shard_layout import check_mode
from streamanova.storage.store import Store
from streamanova.wire.batches import Batch, Purpose
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

_SCRATCH_JOURNAL_BYTES = 100_000_000
_CLOSING = Purpose.CLOSE, Purpose.FINAL_STATEMENTS
# All in seconds.
_POLL_EVERY = 0.05  # since Dask's reports do not end a poll
_START_PATIENCE = 120.0  # after which the service starts without the shards that are late
_STOP_PATIENCE = 30.0
_CHECK_SHARDS_EVERY = 0.25
_OWN_PAUSE = 1.0  # a longer gap between checks is the front's delay, and no shard's silence
_SHARDS_TURN = 0.01  # then ticks and snapshots get theirs, however many shards have news


@contextlib.contextmanager
def sharded_service(
    config: Config, control: Control, workers: int | None, scheduler: str | None
) -> Iterator["Front"]:
    """Start a front and its shards on Dask, and yield it once they are up."""
    if config.state_dir is None and scheduler is not None:
        raise ConfigError(
            "--scheduler needs a state_dir that all machines share, so a lost shard can recover"
        )
    with contextlib.ExitStack() as cleanup:
        scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory("-streamanova")))
        storage = config.storage
        if config.state_dir is None:  # nothing outlives this run, but a lost shard still recovers
            storage = replace(storage, max_size=_SCRATCH_JOURNAL_BYTES)
        store = Store(config.state_dir or scratch / "state", storage)
        cleanup.callback(store.close)
        check_mode(store.folder, sharded=True)  # again, now that nobody else can write there
        client = cleanup.enter_context(connect(workers, scheduler))
        count = workers or len(worker_addresses(client))
        config = replace(config, storage=storage)
        front = Front(config, control, store, count, partial(Fleet, client), scratch, cleanup)
        cleanup.callback(front.finish)
        front.start()
        yield front


class Front:
    """Has `count` shards, run by the fleet that `make_fleet(their folders, its public key)` makes.

    Call `start`, then `run` or `turn`, then `finish`. Closing `cleanup` closes its sockets.
    """

    def __init__(
        self,
        config: Config,
        control: Control,
        store: Store,
        count: int,
        make_fleet: Callable[[Sequence[Path], str], Fleet],
        scratch: Path,
        cleanup: contextlib.ExitStack,
        host: Host = REAL_HOST,
    ) -> None:
        self._config, self._control, self._store, self._host = config, control, store, host
        self._context = context = host.context()
        cleanup.callback(context.term)
        self._outputs = outputs = Outputs(host, context, config, store, control, cleanup)
        self._shards = shards = Shards(
            config, store.folder, count, make_fleet, host, context, scratch
        )
        cleanup.callback(shards.close)
        self._timers = Timers(host.monotonic)
        saved = checkpoints.restore_newest(store.checkpoint_folder, FrontState.restore)
        saved = saved or FrontState()
        self._saved_feeds = saved.feeds
        for queue, trades in zip(shards.queues, saved.trades, strict=False):
            queue.trades_before = trades
        self._alerts = AlertForwarder(store, outputs, saved, shards.folders)
        self._statements = LatestStatements(shards, outputs, store, host, saved.closes)
        cleanup.callback(self._statements.close)
        self._latest = LatestEstimates(config.hedge, shards, outputs)
        self._in_turn = deque(shards)
        self._relay: Relay | None = None
        cleanup.callback(self._close_feeds)
        self._checkpointer = Checkpointer(
            store, outputs, self._timers, self._capture, "could repeat alerts"
        )
        self._checkpointer.save()
        self._serving = False
        self._checked_at = self._host.monotonic()
        self._ticks_lost, self._missing = 0, MissingSymbols()
        self.address = outputs.publisher.address
        self.feed_addresses = [str(feed.connect) for feed in config.feed]
        self.metrics_address = outputs.metrics_address

    def start(self) -> None:
        """Wait for the shards. Until then no feed is read, and no estimate goes out."""
        shards, config = self._shards, self._config
        shards.fleet.start()
        deadline = self._host.monotonic() + _START_PATIENCE
        while not all(shard.responsive for shard in shards) and self._host.monotonic() < deadline:
            if self._control.stopping:
                return
            shards.fleet.restart_ended()
            self._step(_POLL_EVERY)
        if shards.relayed:
            intake = Intake(
                self._context, config.feed, self._symbols(config), config.merge_delay, self._host
            )
            self._relay = Relay(intake, shards.queues)
            intake.resume(
                self._saved_feeds,
                stopped_cleanly=self._store.stopped_cleanly,
                had_trades=any(queue.trades_taken for queue in shards.queues),
            )
            self.feed_addresses = intake.addresses
        self._serving, self._checked_at = True, self._host.monotonic()
        self._timers.every(_CHECK_SHARDS_EVERY, self._check_shards, first=0)
        self._timers.every(HEARTBEAT_EVERY, self._send_heartbeat, first=0)
        assert config.publish is not None
        self._timers.every(config.publish.every, self._statements.send, first=0)
        self._alerts.start(self._timers)
        self._outputs.follow_actions(self._timers)

    def run(self, reload: Callable[[], Config]) -> None:
        """Serve until stopped. `reload` returns the new configuration when one is asked for."""
        while not self._control.stopping:
            self.turn(reload)

    def turn(self, reload: Callable[[], Config], most_wait: float = _POLL_EVERY) -> bool:
        """Do what is due, and wait for input. Returns whether there was any."""
        self._timers.run_due(self._host.monotonic())
        wait = min(self._timers.next_due - self._host.monotonic(), most_wait)
        had_input, asked_to_reload = self._step(wait, _SHARDS_TURN)
        if asked_to_reload:
            self._config = reload_config(self._config, reload, self._use_book, self._note_refusal)
        backlogged = self._relay is not None and self._relay.intake.backlogged
        return had_input or backlogged or any(shard.unread for shard in self._shards)

    def finish(self) -> None:
        """Stop the shards, and pass on their last messages. No session ends."""
        try:
            if self._relay:
                self._relay.finish()
        finally:
            self._close_feeds()
            self._shards.fleet.stop()
        deadline = self._host.monotonic() + _STOP_PATIENCE
        while not self._shards.have_stopped() or any(shard.unread for shard in self._shards):
            if self._host.monotonic() > deadline:
                log.warning("a shard has not stopped yet; the next start will wait for it")
                break
            for shard in self._shards:
                if shard.queue:
                    shard.queue.flush()
            self._step(_POLL_EVERY)
        self._step(_POLL_EVERY)
        for shard in self._shards:
            if shard.queue and (count := shard.queue.trades_held):
                log.error(
                    "%d fills and positions never reached shard %d: send its accounts' positions",
                    *(count, shard.number),
                )
        self._alerts.forward_all()
        self._checkpointer.save()
        if self._serving:  # fills that no shard got show in the checkpoint's counts
            self._store.mark_clean_stop()

    def _capture(self) -> checkpoints.Checkpoint:
        return FrontState(
            cursors=self._alerts.cursors(),
            firing=list(self._outputs.firing.values()),
            trades=[queue.trades_taken for queue in self._shards.queues],
            feeds=self._relay.intake.saved() if self._relay else self._saved_feeds,
            closes=self._statements.closes,
        ).checkpoint()

    def _symbols(self, config: Config) -> list[str]:
        held = (symbol for shard in self._shards for symbol in sorted(shard.symbols))
        return list(dict.fromkeys([*config.symbols, *held]))

    def _close_feeds(self) -> None:
        if self._relay:
            self._saved_feeds = self._relay.intake.saved()
            self._relay.intake.close()
        self._relay = None

    def _step(self, wait: float, turn: float = math.inf) -> tuple[bool, bool]:
        """Handle what arrives. Returns whether anything did, and whether a reload is wanted."""
        relay, publisher, wakeup = self._relay, self._outputs.publisher, self._control.fileno()
        sources = [socket for shard in self._shards for socket in shard.sockets]
        if relay:
            sources += relay.intake.sockets
            wait = min(wait, relay.timeout())
        if any(shard.unread for shard in self._shards):
            wait = 0
        watched: list[Any] = [*sources, publisher.socket, wakeup] if self._serving else sources
        ready = self._host.poll(watched, wait)
        if relay:
            relay.move(ready)
            if relay.intake.wants_checkpoint:
                self._checkpointer.save()
        self._read_in_turn(ready, self._host.monotonic() + turn)
        starting = not self._serving and self._shards.fleet.running
        for shard in self._shards.take_reports(starting=starting):
            self._read(shard)
            while shard.unread:  # what it sent before it ended
                self._read(shard)
            shard.close()
            self._update_liveness(shard)
        reload = wakeup in ready and self._control.take_reload()
        if publisher.socket in ready or wakeup in ready:
            publisher.answer(self._latest.snapshot)
        return bool(ready), reload

    def _read_in_turn(self, ready: Container[Any], deadline: float) -> None:
        """Read the shards until `deadline`. The next call begins with those that are left."""
        for _ in range(len(self._in_turn)):
            shard = self._in_turn[0]
            self._in_turn.rotate(-1)
            if shard.unread or not shard.live or any(s in ready for s in shard.sockets):
                self._read(shard)
                if self._host.monotonic() >= deadline:
                    return

    def _read(self, shard: RemoteShard) -> None:
        alerts, batches = shard.receive()
        # A session's alerts go before its final estimate, and the shard has logged them by now.
        if alerts or any(batch.purpose in _CLOSING for batch in batches):
            self._alerts.forward(shard.number, alerts)
        for batch in batches:
            self._take_batch(shard, batch)

    def _take_batch(self, shard: RemoteShard, batch: Batch) -> None:
        if batch.purpose == Purpose.STATEMENTS:
            shard.take_statements(batch.statements)
        elif batch.purpose == Purpose.FINAL_STATEMENTS:
            self._statements.take_finals(batch.statements)
            self._checkpointer.save()
        elif batch.purpose == Purpose.SYMBOLS:
            shard.symbols = frozenset(batch.symbols)
            shard.relay_its_symbols()
            if self._relay:
                self._relay.intake.add_symbols(batch.symbols)
        else:
            closing = batch.purpose == Purpose.CLOSE
            if not shard.live:
                shard.held_back.update(zip(batch.hedges, batch.bodies, strict=True))
            if shard.live or closing:  # a shard that has just come back may already end a session
                self._latest.send(zip(batch.hedges, batch.bodies, strict=True), closing)

    def _update_liveness(self, shard: RemoteShard) -> None:
        self._allow_for_own_pause()
        if self._serving and shard.responsive != shard.live:
            shard.live = shard.responsive
            if shard.live:
                self._latest.send(shard.held_back.items())
                shard.held_back = {}
            else:
                self._latest.mark_stale(shard)
                self._alert_on_lost_shards()

    def _allow_for_own_pause(self) -> None:
        before, self._checked_at = self._checked_at, self._host.monotonic()
        if self._serving and (pause := self._checked_at - before - _OWN_PAUSE) > 0:
            for shard in self._shards:
                shard.heard_at = min(shard.heard_at + pause, self._checked_at)

    def _check_shards(self) -> None:
        self._shards.fleet.restart_ended()
        self._shards.write_plans()
        for shard in self._shards:
            if not shard.responsive:
                self._read(shard)  # so that our own delay is not taken for its silence
            self._update_liveness(shard)
        self._alert_on_lost_shards()

    def _alert_on_lost_shards(self) -> None:
        lost = [shard for shard in self._shards if not shard.live]
        if bool(lost) == self._outputs.has_condition("shard_lost"):
            return
        names = [hedge.name for shard in lost for hedge in shard.hedges]
        names += [name for shard in lost for name in accounts_among(shard.statements)]
        problem = (
            f"No word from shard {listing(str(shard.number) for shard in lost)}, so these "
            f"are not monitored until it is back: {listing(names, 5)}."
        )
        over = "Every shard is back, and has gone on from its state."
        self._outputs.set_condition("shard_lost", problem if lost else None, over)

    def _send_heartbeat(self) -> None:
        beat = self._merged_heartbeat()
        lost = sum(shard.queue.lost for shard in self._shards if shard.queue)
        problem = None
        if lost > self._ticks_lost:
            problem = "Ticks have waited too long for a shard, and the oldest are being dropped."
        elif self._relay and self._relay.intake.backlog_seconds > self._config.overload_after:
            problem = (
                "Ticks come too fast for the front to relay, so estimates lag and the feed may "
                "drop some: give each feed a topic with {symbol}, so that shards read their own."
            )
        self._ticks_lost = lost
        self._outputs.send_heartbeat(beat, problem, lost)
        self._missing.note(beat.missing, beat.arrived, self._host.monotonic())

    def _merged_heartbeat(self) -> Heartbeat:
        """Sum the shards' heartbeats. Without a relay, a tick that two shards read counts twice."""
        beats = [shard.heartbeat for shard in self._shards if shard.heartbeat]
        backlogs = [beat.backlog_seconds for beat in beats]
        if self._relay:
            intake = self._relay.intake
            ticks, feeds, arrived = intake.ticks, intake.health(), intake.arrived()
            backlogs.append(intake.backlog_seconds)
        else:
            ticks, arrived = sum(beat.ticks for beat in beats), []
            by_feed = zip(*(beat.feeds for beat in beats), strict=False)
            feeds = [_merged_feed(views) for views in by_feed]
        lags = [beat.lag_seconds for beat in beats if beat.lag_seconds is not None]
        missing = list(dict.fromkeys(name for beat in beats for name in beat.missing))
        names = dict.fromkeys([*arrived, *(name for beat in beats for name in beat.arrived)])
        return Heartbeat(
            time=to_datetime(self._host.time_ns()),
            hedges=len(self._config.hedge),
            in_session=sum(beat.in_session for beat in beats),
            ticks=ticks,
            malformed=sum(feed.malformed for feed in feeds),
            feed_time=max((beat.feed_time for beat in beats if beat.feed_time), default=None),
            lag_seconds=max(lags, default=None),
            backlog_seconds=max(backlogs, default=0.0),
            dropped=merge_dropped(beat.dropped for beat in beats),
            missing=missing[:NAMES_SHOWN],
            arrived=list(names)[:NAMES_SHOWN] if missing else [],
            feeds=feeds,
        )

    def _use_book(self, new: Config) -> None:
        self._shards.set_book(new)
        if self._relay:
            self._relay.intake.set_symbols(self._symbols(new))
        self._latest.set_hedges(new.hedge)

    def _note_refusal(self, problem: str | None) -> None:
        """End a reload, by telling the shards of their new plans or that it was refused."""
        self._outputs.note_refusal(problem)
        if problem is not None:
            self._shards.refuse_reload(problem)
        if error := self._shards.write_plans():
            log.error("%s; its shard's figures are unknown until that works", error)


def _merged_feed(views: Sequence[FeedHealth]) -> FeedHealth:
    """Sum what each shard says of one feed."""
    silences = (view.silent_seconds for view in views if view.silent_seconds is not None)
    return FeedHealth(
        name=views[0].name,
        connected=all(view.connected for view in views),
        messages=sum(view.messages for view in views),
        ticks=sum(view.ticks for view in views),
        malformed=sum(view.malformed for view in views),
        last_error=next((view.last_error for view in views if view.last_error), None),
        silent_seconds=min(silences, default=None),
        quiet_seconds=min(view.quiet_seconds or 0.0 for view in views),
        unreadable=any(view.unreadable for view in views),
        trades=max(view.trades for view in views),  # every shard gets them all
        lost=sum(view.lost for view in views),
        overflows=sum(view.overflows for view in views),
        trades_only=all(view.trades_only for view in views),
    )
