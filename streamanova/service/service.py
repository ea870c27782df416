"""The service's loop. Every event is journalled and applied before its messages go out."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

import zmq

from streamanova.config.hedge import Hedge
from streamanova.config.service import Config
from streamanova.engine import regime
from streamanova.engine.events import Configure, Event, Flush, Silence, apply
from streamanova.engine.monitor import Monitor
from streamanova.feeds.intake import Intake
from streamanova.model.messages import Alert, Estimate, Message
from streamanova.model.source import Source
from streamanova.model.text import span
from streamanova.model.ticks import Ticks
from streamanova.service import recovery, reloading
from streamanova.service.archiver import POLL_EVERY, Archiver
from streamanova.service.bulletin import Bulletin
from streamanova.service.control import Control
from streamanova.service.history import History
from streamanova.service.keeper import Keeper
from streamanova.service.outputs import HEARTBEAT_EVERY, REJOIN_SECONDS, Outputs
from streamanova.service.share import Share
from streamanova.service.timers import Timers
from streamanova.service.vitals import Vitals
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store
from streamanova.wire.batches import BatchSender

IDLE_SECONDS = 0.25  # without a tick for this long, the latest timestamp is taken as complete
_SILENCE_EVERY = 0.5
_MOST_SILENCE = 2.0  # a longer pause between timers was the service's own, not the feed's
# A book of this many hedges lets its ticks gather for so many seconds. A pass over it empties the
# cache, so that reading each tick as it came would add half again to the cost of applying it.
_LARGE_BOOK, _LARGE_BOOK_TURN = 1000, 0.01


class Service:
    """Making one recovers its state and opens its sockets. `run` serves until it is stopped."""

    def __init__(self, config: Config, control: Control, share: Share | None = None) -> None:
        self._config, self._control, self._share = config, control, share
        self.trades = 0  # fills, positions and bad fills taken in all runs
        self._history = History(config.history_points)
        self._vitals, self._timers = Vitals(), Timers()
        self._flush_at = math.inf
        self._silence_at = time.monotonic()
        self._keeper: Keeper | None = None
        with control.exiting_at_once(), ExitStack() as cleanup:
            self._store = Store(config.state_dir, config.storage) if config.state_dir else None
            if self._store:
                cleanup.callback(self._store.close)
            home = (share.state_dir, share.shard) if share else (config.state_dir, 0)
            self._archiver = Archiver(self._store, *home)
            cleanup.callback(self._archiver.close)
            context = zmq.Context()
            cleanup.callback(context.term)
            self._outputs = Outputs(context, config, self._store, control, cleanup)
            self.to_front = (
                BatchSender(context, config.publish) if share and config.publish else None
            )
            if self.to_front:
                cleanup.callback(self.to_front.close)
            self._recover()  # this compiles the kernels too, before any tick can queue up
            if share:  # a wait for it in the loop could make the front take this shard for lost
                regime.load_detector()
            self._intake = Intake(context, config.feed, config.symbols, config.merge_delay)
            cleanup.callback(self._intake.close)
            self._cleanup = cleanup.pop_all()
        self.address = self._outputs.publisher.address
        self.feed_addresses = self._intake.addresses
        self.metrics_address = self._outputs.metrics_address

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def run(self, reload: Callable[[], Config] | None = None) -> None:
        """`reload` gives the new configuration when one is asked for."""
        threading.Thread(
            target=regime.load_detector, name="streamanova-import", daemon=True
        ).start()
        self._start_timers()
        intake, timers, control = self._intake, self._timers, self._control
        requests, wakeup = self._outputs.publisher.socket, control.fileno()
        poller = zmq.Poller()
        for source in *intake.sockets, requests, wakeup:
            poller.register(source, zmq.POLLIN)
        while not control.stopping:
            wait = min(timers.next_due, self._flush_at) - time.monotonic()
            if (held := intake.timeout()) is not None:
                wait = min(wait, held)
            ready = dict(poller.poll(max(math.ceil(1000 * wait), 0)))
            began, events = time.monotonic(), intake.receive(ready)
            self._take_all(events)
            now = time.monotonic()
            self._vitals.note(events, intake.backlogged, now)
            if events:
                self._flush_at = now + IDLE_SECONDS
                if self._store and self._store.wants_checkpoint:
                    self._checkpoint()
            elif now >= self._flush_at:
                self._flush_at = math.inf
                self._take(Flush())
            if wakeup in ready and control.take_reload() and reload:
                self._config = reloading.reload(self._config, reload, self._use_book)
            if requests in ready or wakeup in ready:
                self._outputs.publisher.answer(self._bulletin.snapshot)
            if now >= timers.next_due:
                timers.run_due(now)
            if events and len(self.monitor.hedges) >= _LARGE_BOOK and not intake.backlogged:
                time.sleep(max(began + _LARGE_BOOK_TURN - time.monotonic(), 0))
        self._wind_down()

    def _recover(self) -> None:
        store, outputs = self._store, self._outputs
        if store is None:
            self._use_monitor(Monitor(self._config.hedge))
            outputs.start({})
            self._archiver.set_hedges(self.monitor.hedges)
        else:
            found = recovery.recover(store, self._history, self._archiver)
            self._use_monitor(found.monitor)
            self.trades = found.trades
            outputs.start(found.firing)
            last_run_ended = store.last_segment
            store.begin(partial(recovery.opening, self.monitor), found.position)
            in_log = store.alert_count - len(found.maybe_unsent)
            outputs.send_alerts(found.unlogged)
            own = outputs.adopt("disk_full", "overload")
            outputs.resolve_all_but(self.monitor.open_alerts() + own)
            if self.monitor.hedges != self._config.hedge:
                self._configure(self._config.hedge)
            self._archiver.start(last_run_ended)
            self._keeper = Keeper(store, outputs, self._capture, "would lose state")
            self._keeper.save()
            self._flush_at = time.monotonic() + REJOIN_SECONDS + IDLE_SECONDS
            outputs.resend_soon(in_log, self._timers)
        self._history.keep_only([hedge.name for hedge in self.monitor.hedges])

    def _use_monitor(self, monitor: Monitor) -> None:
        self.monitor, beside = monitor, self._archiver.with_usual
        self._bulletin = Bulletin(monitor, self._history, self._outputs, beside, self.to_front)

    def _start_timers(self) -> None:
        assert self._config.publish is not None
        self._timers.every(HEARTBEAT_EVERY, self._send_heartbeat, first=0)
        self._outputs.attend(self._timers)
        self._timers.every(POLL_EVERY, self._archiver.poll)
        self._timers.every(_SILENCE_EVERY, self._measure_silence)
        self._bulletin.start(self._timers, self._config.publish.every)
        if self._store and self._keeper:
            self._timers.every(self._config.storage.sync_every, self._store.sync)
            self._keeper.start(self._timers)

    def _take_all(self, events: Source) -> None:
        for event in events:
            if isinstance(event, Ticks):
                self._take(event)
            elif self._share is None or self._share.takes(event):
                self._take(event)
                self.trades += 1

    def _take(self, event: Event) -> None:
        work = partial(apply, self.monitor, event)
        if messages := self._store.record_during(event, work) if self._store else work():
            self._send(messages)

    def _configure(self, hedges: tuple[Hedge, ...]) -> None:
        """Applied first, so that a book which the monitor refuses never reaches the journal."""
        messages = apply(self.monitor, Configure(hedges))
        if self._store:
            self._store.record(Configure(hedges))
        self._send(messages)
        self._archiver.set_hedges(hedges)

    def _send(self, messages: list[Message]) -> None:
        self._outputs.send_alerts([m for m in messages if isinstance(m, Alert)])
        self._archiver.add(messages)
        estimates = [m for m in messages if isinstance(m, Estimate)]
        for estimate in estimates:
            self._history.add(estimate)
        if finals := [estimate for estimate in estimates if estimate.final]:
            self._bulletin.send_finals(finals)

    def _send_heartbeat(self) -> None:
        heartbeat = self._vitals.heartbeat(self.monitor, self._intake)
        problem = None
        if heartbeat.backlog_seconds > self._config.overload_after:
            problem = (
                f"Ticks have come too fast to apply for {span(heartbeat.backlog_seconds)}"
                ", so estimates lag and the feed may drop some: split the book or send batches."
            )
        self._outputs.send_heartbeat(heartbeat, problem)

    def _measure_silence(self) -> None:
        now = time.monotonic()
        elapsed, self._silence_at = now - self._silence_at, now
        if not self._intake.backlogged:  # or a symbol's ticks may simply be in the queue
            self._take(Silence(min(elapsed, _MOST_SILENCE), time.time_ns()))

    def _checkpoint(self) -> None:
        if self._keeper:
            self._keeper.save()

    def _capture(self) -> Checkpoint:
        firing = list(self._outputs.firing.values())
        return recovery.capture(self.monitor, self._history, firing, self.trades)

    def _use_book(self, new: Config) -> None:
        self._configure(new.hedge)
        names = [hedge.name for hedge in new.hedge]
        self._intake.set_symbols(new.symbols)
        self._history.keep_only(names)
        self._outputs.forget({hedge.name for hedge in self._config.hedge} - set(names))
        self._checkpoint()  # which names the hedges that can be muted

    def _wind_down(self) -> None:
        """Stopping is no session end: the next start goes on from here."""
        self._take_all(self._intake.last_events())
        if self._store is None:  # with a journal, the rest of this timestamp may yet come
            self._take(Flush())
        self._bulletin.send_all_changed()
        self._checkpoint()
        self._archiver.finish()
