"""The service's loop. Every event is journalled and applied before its messages go out."""

import gc
import math
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from streamanova.config.service import Config
from streamanova.engine import regime
from streamanova.engine.events import Configure, Event, Flush, Silence, apply, configuration_of
from streamanova.engine.monitor import Monitor
from streamanova.feeds.intake import Intake
from streamanova.model.messages import Alert, Estimate, Message, Snapshot, Statement
from streamanova.model.open_alerts import OpenAlerts
from streamanova.model.source import Source, in_runs
from streamanova.model.text import span
from streamanova.model.ticks import Ticks
from streamanova.model.trades import Acknowledgement, Refusal, Trade
from streamanova.service import recovery
from streamanova.service.archiver import POLL_EVERY, Archiver
from streamanova.service.checkpointer import Checkpointer
from streamanova.service.control import Control, reload_config
from streamanova.service.heartbeat import HEARTBEAT_EVERY, HeartbeatMaker
from streamanova.service.history import History
from streamanova.service.outputs import REJOIN_SECONDS, Outputs
from streamanova.service.role import Role
from streamanova.service.timers import Timers
from streamanova.storage import actions
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store
from streamanova.wire.batches import MOST_IN_BATCH
from streamanova.wire.host import REAL_HOST, Host

IDLE_SECONDS = 0.25  # without a tick for this long, the latest timestamp is taken as complete
_SILENCE_EVERY, _ACKNOWLEDGEMENTS_EVERY = 0.5, 0.25
_STATEMENTS_SHARE = 0.05  # of the service's time, at most
_LONGEST_STATEMENTS_PAUSE = 2.0  # seconds
_ARCHIVE_YIELDS_FOR = 10.0  # seconds of backlog
_MOST_SILENCE = 2.0  # a longer pause between timers was the service's own, not the feed's
# A book of this many hedges lets its ticks gather for so many seconds. A pass over it empties the
# cache, so that reading each tick as it came would add half again to the cost of applying it.
_LARGE_BOOK, _LARGE_BOOK_TURN = 1000, 0.01


def _finish_loading() -> None:
    regime.load_detector()
    gc.freeze()  # or each full collection would hold ticks up while it walks all the libraries


class Service:
    """Making one recovers its state and opens its sockets. `run` serves until it is stopped.

    It takes its clock, sockets and threads from `host`. A test calls `turn` and `finish` itself.
    """

    def __init__(
        self, config: Config, control: Control, role: Role | None = None, host: Host = REAL_HOST
    ) -> None:
        self._config, self._control, self._host = config, control, host
        self._role = role = role or Role(config.state_dir)
        self.trades = 0  # fills, positions and bad fills taken in all runs
        self._history = History(config.history_points)
        self._heartbeats, self._timers = HeartbeatMaker(host), Timers(host.monotonic)
        self._flush_at, self._silence_at = math.inf, host.monotonic()
        self._next_slice = 0
        self._actions = actions.Follower(role.state_dir)  # a shard follows those of its front
        self._symbols: tuple[str, ...] = ()  # whose ticks the feeds are asked for
        self._checkpointer: Checkpointer | None = None
        with control.exiting_at_once(), ExitStack() as cleanup:
            self._store = (
                Store(config.state_dir, config.storage, host) if config.state_dir else None
            )
            if self._store:
                cleanup.callback(self._store.close)
            self._archiver = Archiver(self._store, role.state_dir, role.shard, host)
            cleanup.callback(self._archiver.close)
            context = host.context()
            cleanup.callback(context.term)
            self._outputs = Outputs(host, context, config, self._store, control, cleanup)
            role.open(context, self._outputs, self._timers, self._all_estimates)
            cleanup.callback(role.close)
            feeds = self._recover()  # this compiles the kernels too, before any tick can queue up
            self._intake = Intake(
                context,
                config.feed,
                self._note_symbols(),
                config.merge_delay,
                host,
                role.watches_breaks,
            )
            cleanup.callback(self._intake.close)
            if self._store:
                self._intake.resume(feeds, self._store.stopped_cleanly, self.trades > 0)
                self._checkpoint()
            self._start_timers()
            self._send_statements()
            self._cleanup = cleanup.pop_all()
        self.address = self._outputs.publisher.address
        self.feed_addresses = self._intake.addresses
        self.metrics_address = self._outputs.metrics_address

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close its files and sockets. Without `finish`, this saves no more than a kill would."""
        self._cleanup.close()

    def run(self, reload: Callable[[], Config] | None = None) -> None:
        """Serve until stopped. `reload` returns the new configuration when one is asked for."""
        threading.Thread(target=_finish_loading, name="streamanova-import", daemon=True).start()
        while not self._control.stopping:
            self.turn(reload)
        self.finish()

    def turn(self, reload: Callable[[], Config] | None = None, most_wait: float = math.inf) -> bool:
        """Wait for input or a timer, and do what is due. Returns whether there was input."""
        host, intake, publisher = self._host, self._intake, self._outputs.publisher
        wait = min(self._timers.next_due, self._flush_at) - host.monotonic()
        if (held := intake.timeout()) is not None:
            wait = min(wait, held)
        wakeup = self._control.fileno()
        ready = host.poll([*intake.sockets, publisher.socket, wakeup], min(wait, most_wait))
        began, events = host.monotonic(), intake.receive(ready)
        trades_before = self.trades
        self._take_all(events)
        if self._store and self.trades != trades_before and self._role.watches_breaks:
            self._store.record_feeds(intake.saved())
        now = host.monotonic()
        if now >= self._flush_at:
            self._flush_at = math.inf
            self._take(Flush())
        if events and self._store and self._store.wants_checkpoint:
            self._checkpoint()
        if wakeup in ready and self._control.take_reload() and reload:
            self._config = reload_config(self._config, reload, self._use_book, self._note_refusal)
        if publisher.socket in ready or wakeup in ready:
            publisher.answer(self._snapshot)
        self._timers.run_due(now)
        if events and len(self.monitor.hedges) >= _LARGE_BOOK and not intake.backlogged:
            host.sleep(began + _LARGE_BOOK_TURN - host.monotonic())
        return bool(ready or events) or intake.backlogged

    def finish(self) -> None:
        """Take what has arrived, and save. No session ends: the next start goes on from here."""
        self._take_all(self._intake.last_events())
        if self._store is None:  # with a journal, the rest of this timestamp may yet come
            self._take(Flush())
        self._role.send(self._with_usual(self.monitor.changed_estimates()))
        self._send_statements()
        self._checkpoint()
        if self._store:
            self._store.mark_clean_stop()
        self._archiver.finish()

    def _recover(self) -> Any:
        """Make the monitor, and return what the last checkpoint says of the feeds."""
        store, outputs, feeds = self._store, self._outputs, None
        book = Configure(self._config.hedge, self._config.ledger)
        if store is None:
            self.monitor = Monitor(book.hedges, ledger=book.ledger, statements=True)
            outputs.start(OpenAlerts())
            self._archiver.set_hedges(self.monitor.hedges)
        else:
            found = recovery.recover(store, self._history, self._archiver)
            self.monitor, self.trades, feeds = found.monitor, found.trades, found.feeds
            outputs.start(found.firing)
            last_run_ended = store.last_segment
            store.begin(partial(recovery.opening, self.monitor), found.position)
            surely_sent = store.alert_count - len(found.maybe_unsent)
            outputs.send_alerts(found.unlogged)
            conditions = outputs.resume_conditions("disk_full", "overload", "reload_refused")
            outputs.resolve_all_but(self.monitor.open_alerts() + conditions)
            if configuration_of(self.monitor) != book:
                self._configure(book)
            if last_run_ended or self._role.refusal():
                self._note_refusal(None)
            self._take_acknowledgements()  # before this start can add to the doubts
            self._archiver.start(last_run_ended)
            self._checkpointer = Checkpointer(
                store, outputs, self._timers, self._capture, "would lose state"
            )
            self._flush_at = self._host.monotonic() + REJOIN_SECONDS + IDLE_SECONDS
            outputs.resend_soon(surely_sent, self._timers)
        self._history.keep_only([hedge.name for hedge in self.monitor.hedges])
        return feeds

    def _start_timers(self) -> None:
        timers = self._timers
        self._statements_timer = timers.every(0, self._send_statements)
        timers.every(HEARTBEAT_EVERY, self._send_heartbeat, first=0)
        self._outputs.follow_actions(timers)
        timers.every(POLL_EVERY, self._poll_archiver)
        timers.every(_SILENCE_EVERY, self._measure_silence)
        self._slice_timer = timers.every(0, self._send_slice)
        if self._store:
            timers.every(_ACKNOWLEDGEMENTS_EVERY, self._take_acknowledgements)
            timers.every(self._config.storage.sync_every, self._store.sync)

    def _poll_archiver(self) -> None:
        """Let waiting ticks go first, as the archive's process needs a core too."""
        intake = self._intake
        if not intake.backlogged or intake.backlog_seconds > _ARCHIVE_YIELDS_FOR:
            self._archiver.poll()

    def _take_all(self, events: Source) -> None:
        for run in in_runs(events):
            if isinstance(run, Ticks):
                self._take(run)
                self._heartbeats.note_ticks(run)
                self._flush_at = self._host.monotonic() + IDLE_SECONDS
            elif trades := list(filter(self._role.takes, run)):
                self._take_trades(trades)

    def _take_trades(self, trades: list[Trade]) -> None:
        if self._store:
            self._store.record(trades)
        self.trades += len(trades)
        if messages := self.monitor.trades(trades):
            self._send(messages)
        if self.monitor.symbols is not self._symbols:
            self._intake.add_symbols(self._note_symbols())

    def _note_symbols(self) -> tuple[str, ...]:
        """Return all that the monitor listens to now."""
        self._symbols = self.monitor.symbols
        self._role.note_symbols(self._symbols)
        return self._symbols

    def _take_acknowledgements(self) -> None:
        """End the doubt of each account whose `bad_fill` alert is newly acknowledged."""
        doubts = {a.id: a for a in self._outputs.firing.values() if a.kind == "bad_fill"}
        if not doubts:
            return
        acked = [doubts[id_] for new in self._actions.new() for id_ in new.alerts if id_ in doubts]
        for account in dict.fromkeys(a.account or a.evidence.get("account") for a in acked):
            self._take(Acknowledgement(account, self._host.time_ns()))

    def _note_refusal(self, own_problem: str | None) -> None:
        self._take(Refusal(own_problem or self._role.refusal(), self._host.time_ns()))
        self._outputs.note_refusal(own_problem)

    def _take(self, event: Event) -> None:
        work = partial(apply, self.monitor, event)
        if messages := self._store.record_during(event, work) if self._store else work():
            self._send(messages)

    def _configure(self, book: Configure) -> None:
        """Apply first, so that a book which the monitor refuses never reaches the journal."""
        messages = apply(self.monitor, book)
        if self._store:
            self._store.record(book)
        self._send(messages)
        self._archiver.set_hedges(book.hedges)

    def _send(self, messages: list[Message]) -> None:
        self._outputs.send_alerts([m for m in messages if isinstance(m, Alert)])
        self._archiver.add(messages)
        estimates = [m for m in messages if isinstance(m, Estimate)]
        for estimate in estimates:
            self._history.add(estimate)
        if finals := [estimate for estimate in estimates if estimate.final]:
            self._role.send(self._with_usual(finals), closing=True)
        if closed := [m for m in messages if isinstance(m, Statement) and m.final]:
            self._role.send_statements(closed, closing=True)

    def _send_statements(self) -> None:
        assert self._config.publish is not None
        began = self._host.monotonic()
        self._role.send_statements(self.monitor.statements())
        took = self._host.monotonic() - began
        self._statements_timer.period = max(
            self._config.publish.every, min(took / _STATEMENTS_SHARE, _LONGEST_STATEMENTS_PAUSE)
        )

    def _send_slice(self) -> None:
        """Send the changed estimates of one slice of the book, so ticks get a turn in between."""
        assert self._config.publish is not None
        slices = max(math.ceil(len(self.monitor.hedges) / MOST_IN_BATCH), 1)
        self._slice_timer.period = self._config.publish.every / slices
        if self._role.has_room():
            start = self._next_slice % slices * MOST_IN_BATCH
            self._next_slice += 1
            changed = self.monitor.changed_estimates(start, start + MOST_IN_BATCH)
            self._role.send(self._with_usual(changed))

    def _with_usual(self, estimates: Iterable[Estimate]) -> list[Estimate]:
        """Add to each estimate what is usual for its hedge, from the archive."""
        return list(map(self._archiver.with_usual, estimates))

    def _all_estimates(self) -> list[Estimate]:
        return self._with_usual(self.monitor.estimates())

    def _snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is None:
            return self._outputs.snapshot(None, self._role.snapshot_estimates())
        (latest,) = self._with_usual([self.monitor.estimate(hedge)])
        return self._outputs.snapshot(hedge, self._history.up_to(latest))

    def _send_heartbeat(self) -> None:
        heartbeat = self._heartbeats.make(self.monitor, self._intake)
        problem = None
        if heartbeat.backlog_seconds > self._config.overload_after:
            problem = (
                f"Ticks have come too fast to apply for {span(heartbeat.backlog_seconds)}"
                ", so estimates lag and the feed may drop some: split the book or send batches."
            )
        self._outputs.send_heartbeat(heartbeat, problem)

    def _measure_silence(self) -> None:
        now = self._host.monotonic()
        elapsed, self._silence_at = now - self._silence_at, now
        if not self._intake.backlogged:  # or a symbol's ticks may simply be in the queue
            self._take(Silence(min(elapsed, _MOST_SILENCE), self._host.time_ns()))

    def _checkpoint(self) -> None:
        if self._checkpointer:
            self._checkpointer.save()

    def _capture(self) -> Checkpoint:
        firing = list(self._outputs.firing.values())
        return recovery.capture(
            self.monitor, self._history, firing, self.trades, self._intake.saved()
        )

    def _use_book(self, new: Config) -> None:
        self._configure(Configure(new.hedge, new.ledger))
        names = [hedge.name for hedge in new.hedge]
        self._intake.set_symbols(self._note_symbols())
        self._history.keep_only(names)
        self._outputs.forget({hedge.name for hedge in self._config.hedge} - set(names))
        self._checkpoint()  # `streamanova mute` checks a hedge's name against the checkpoint
