"""The service's loop. Every event is journalled and applied before its messages go out."""

import dataclasses
import logging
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
from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Alert, Message, Snapshot
from streamanova.model.text import span
from streamanova.service import recovery
from streamanova.service.control import Control
from streamanova.service.history import History
from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers
from streamanova.service.vitals import Vitals
from streamanova.storage.store import Store

log = logging.getLogger(__name__)

IDLE_SECONDS = 0.25  # without a tick for this long, the latest timestamp is taken as complete
_SILENCE_EVERY = 0.5
_MOST_SILENCE = 2.0  # a longer pause between timers was the service's own, not the feed's
_HEDGES_AT_ONCE = 200  # a big book's estimates go out in slices, with ticks in between
_RETRY_DISK_EVERY = 2.0
_REJOIN_SECONDS = 1.0  # for subscribers to reconnect, before alerts are sent again


class Service:
    """Making one recovers its state and opens its sockets. `run` serves until it is stopped."""

    def __init__(self, config: Config, control: Control) -> None:
        self._config, self._control = config, control
        self._history = History(config.history_points)
        self._vitals, self._timers = Vitals(), Timers()
        self._flush_at = math.inf
        self._next_slice = 0
        self._silence_at = self._checkpoint_at = time.monotonic()
        with control.exiting_at_once(), ExitStack() as cleanup:
            self._store = Store(config.state_dir, config.storage) if config.state_dir else None
            if self._store:
                cleanup.callback(self._store.close)
            context = zmq.Context()
            cleanup.callback(context.term)
            self._outputs = Outputs(context, config, self._store, cleanup)
            self._recover()  # this compiles the kernels too, before any tick can queue up
            self._intake = Intake(context, config.feed, config.symbols, config.merge_delay)
            cleanup.callback(self._intake.close)
            self._cleanup = cleanup.pop_all()
        self.address = self._outputs.publisher.address
        self.feed_addresses = self._intake.addresses
        self.metrics_address = self._outputs.metrics.address if self._outputs.metrics else None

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
            ticks = intake.receive(ready)
            if ticks is not None:
                self._take(ticks)
            now = time.monotonic()
            self._vitals.note(ticks, intake.backlogged, now)
            if ticks is not None:
                self._flush_at = now + IDLE_SECONDS
                if self._store and self._store.wants_checkpoint:
                    self._checkpoint()
            elif now >= self._flush_at:
                self._flush_at = math.inf
                self._take(Flush())
            if requests in ready:
                self._outputs.publisher.answer(self._snapshot)
            if wakeup in ready and control.take_reload() and reload:
                self._reload(reload)
            if now >= timers.next_due:
                timers.run_due(now)
        self._wind_down()

    def _recover(self) -> None:
        store, outputs = self._store, self._outputs
        if store is None:
            self.monitor = Monitor(self._config.hedge)
            outputs.start({})
        else:
            found = recovery.recover(store, self._history)
            self.monitor = found.monitor
            outputs.start(found.firing)
            store.begin(self.monitor.hedges, found.position)
            in_log = store.alert_count - len(found.maybe_unsent)
            outputs.send_alerts(found.unlogged)
            own = outputs.adopt("disk_full", "overload")
            outputs.resolve_all_but(self.monitor.open_alerts() + own)
            if self.monitor.hedges != self._config.hedge:
                self._configure(self._config.hedge)
            self._checkpoint()
            self._flush_at = time.monotonic() + _REJOIN_SECONDS + IDLE_SECONDS
            if store.alert_count > in_log:
                self._timers.every(math.inf, lambda: outputs.resend_after(in_log), _REJOIN_SECONDS)
        self._history.keep_only([hedge.name for hedge in self.monitor.hedges])

    def _start_timers(self) -> None:
        self._timers.every(1.0, self._send_heartbeat, first=0)
        self._timers.every(_SILENCE_EVERY, self._measure_silence)
        self._estimate_timer = self._timers.every(1.0, self._send_estimates, first=0)
        if self._store:
            storage = self._config.storage
            self._timers.every(storage.sync_every, self._store.sync)
            self._timers.every(min(storage.checkpoint_every, 0.5), self._look_after_disk)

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

    def _send(self, messages: list[Message]) -> None:
        self._outputs.send_alerts([m for m in messages if isinstance(m, Alert)])
        for message in messages:
            if not isinstance(message, Alert):
                self._history.add(message)
                if message.final:
                    self._outputs.send(message)

    def _send_estimates(self) -> None:
        assert self._config.publish is not None
        slices = max(math.ceil(len(self.monitor.hedges) / _HEDGES_AT_ONCE), 1)
        self._estimate_timer.period = self._config.publish.every / slices
        start = self._next_slice % slices * _HEDGES_AT_ONCE
        self._next_slice += 1
        for estimate in self.monitor.changed_estimates(start, start + _HEDGES_AT_ONCE):
            self._outputs.send(estimate)

    def _send_heartbeat(self) -> None:
        heartbeat = self._vitals.heartbeat(self.monitor, self._intake)
        problem = None
        if heartbeat.backlog_seconds > self._config.overload_after:
            problem = (
                f"Ticks have come too fast to apply for {span(heartbeat.backlog_seconds)}"
                ", so estimates lag and the feed may drop some: split the book or send batches."
            )
        self._outputs.set_condition("overload", "warning", problem, "The service has caught up.")
        self._outputs.send(heartbeat)

    def _measure_silence(self) -> None:
        now = time.monotonic()
        elapsed, self._silence_at = now - self._silence_at, now
        if not self._intake.backlogged:  # or a symbol's ticks may simply be in the queue
            self._take(Silence(min(elapsed, _MOST_SILENCE), time.time_ns()))

    def _look_after_disk(self) -> None:
        assert self._store is not None
        problem = self._store.fault and (
            f"The service cannot write to its state directory ({self._store.fault}), so it keeps "
            "monitoring but a restart would lose state: free some space."
        )
        self._outputs.set_condition("disk_full", "critical", problem, "The disk works again.")
        every = _RETRY_DISK_EVERY if problem else self._config.storage.checkpoint_every
        if time.monotonic() - self._checkpoint_at >= every and not self._store.busy:
            self._checkpoint()

    def _checkpoint(self) -> None:
        if self._store:
            self._checkpoint_at = time.monotonic()
            firing = list(self._outputs.firing.values())
            state = recovery.capture(self.monitor, self._history, firing)
            self._store.checkpoint(state, self._outputs.oldest_alert_needed())

    def _snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is None:
            return self._outputs.snapshot(None, self.monitor.estimates())
        return self._outputs.snapshot(hedge, self._history.up_to(self.monitor.estimate(hedge)))

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            new = load()
            self._configure(new.hedge)
        except StreamanovaError as error:
            log.error("kept the old configuration, as the new one is wrong: %s", error)
            return
        old, names = self._config, [hedge.name for hedge in new.hedge]
        self._config = with_new_book(old, new)
        self._intake.set_symbols(new.symbols)
        self._history.keep_only(names)
        self._outputs.forget({hedge.name for hedge in old.hedge} - set(names))
        log.info("reloaded: %d hedges", len(names))

    def _wind_down(self) -> None:
        """Stopping is no session end: the next start goes on from here."""
        for ticks in self._intake.last_batches():
            self._take(ticks)
        if self._store is None:  # with a journal, the rest of this timestamp may yet come
            self._take(Flush())
        for estimate in self.monitor.changed_estimates():
            self._outputs.send(estimate)
        self._checkpoint()


def with_new_book(old: Config, new: Config) -> Config:
    """What a reload leaves in force. It warns of the changes that must wait."""
    config = dataclasses.replace(old, hedge=new.hedge, defaults=new.defaults)
    names = (field.name for field in dataclasses.fields(Config))
    if waiting := [name for name in names if getattr(config, name) != getattr(new, name)]:
        log.warning("changes to %s take effect at the next start", ", ".join(waiting))
    return config
