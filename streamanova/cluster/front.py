"""The one service that subscribers see, in front of the shards that do the work."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Container
from typing import Any

import zmq

from streamanova.cluster import heartbeats
from streamanova.cluster.latest import LatestFigures
from streamanova.cluster.ledger import Ledger
from streamanova.cluster.relay import Relay
from streamanova.cluster.remote import RemoteShard
from streamanova.cluster.shards import Shards
from streamanova.config.service import Config
from streamanova.feeds.intake import Intake
from streamanova.model.text import listing
from streamanova.service import reloading
from streamanova.service.control import Control
from streamanova.service.outputs import HEARTBEAT_EVERY, Outputs
from streamanova.service.timers import Timers
from streamanova.service.vitals import MissingSymbols
from streamanova.wire.batches import Purpose

log = logging.getLogger(__name__)

# All in seconds.
_GLANCE = 0.05  # Dask's reports wake no poll
_START_PATIENCE = 120.0  # after which the service starts without the shards that are late
_STOP_PATIENCE = 30.0
_CHECK_SHARDS_EVERY = 0.25
_OWN_PAUSE = 1.0  # time between judgements beyond this was the front's delay, and no shard's
_SHARDS_TURN = 0.01  # then ticks and snapshots get theirs, however many shards have news


class Front:
    def __init__(
        self,
        config: Config,
        control: Control,
        context: zmq.Context,
        shards: Shards,
        outputs: Outputs,
        ledger: Ledger,
    ) -> None:
        self._config, self._control, self._context = config, control, context
        self._shards, self._outputs, self._ledger = shards, outputs, ledger
        self._latest = LatestFigures(config.hedge, shards, outputs)
        self._in_turn = deque(shards)
        self._relay: Relay | None = None
        self._serving = False
        self._judged_at = time.monotonic()
        self._ticks_lost, self._missing = 0, MissingSymbols()
        self.address = outputs.publisher.address
        self.feed_addresses = [str(feed.connect) for feed in config.feed]
        self.metrics_address = outputs.metrics_address

    def start(self) -> None:
        """Wait for the shards. Until then no feed is read, and no estimate goes out."""
        shards, config = self._shards, self._config
        shards.fleet.start()
        deadline = time.monotonic() + _START_PATIENCE
        while not all(shard.answers for shard in shards) and time.monotonic() < deadline:
            if self._control.stopping:
                return
            shards.fleet.tend()
            self._step(_GLANCE)
        if shards.relayed:
            intake = Intake(self._context, config.feed, config.symbols, config.merge_delay)
            self._relay = Relay(intake, [shard.lane for shard in shards if shard.lane])
            self.feed_addresses = intake.addresses
        self._serving, self._judged_at = True, time.monotonic()

    def run(self, reload: Callable[[], Config]) -> None:
        """Serve until stopped. `reload` gives the new configuration when one is asked for."""
        timers = Timers()
        timers.every(_CHECK_SHARDS_EVERY, self._check_shards, first=0)
        timers.every(HEARTBEAT_EVERY, self._send_heartbeat, first=0)
        self._ledger.start(timers)
        self._outputs.attend(timers)
        while not self._control.stopping:
            if (now := time.monotonic()) >= timers.next_due:
                timers.run_due(now)
            if self._step(min(timers.next_due - time.monotonic(), _GLANCE), _SHARDS_TURN):
                self._config = reloading.reload(self._config, reload, self._use_book)

    def stop(self) -> None:
        """Pass on the shards' last words. Stopping is no session end."""
        try:
            if self._relay:
                self._relay.finish()
        finally:
            if self._relay:
                self._relay.intake.close()
            self._relay = None
            self._shards.fleet.dismiss()
        deadline = time.monotonic() + _STOP_PATIENCE
        while not self._shards.have_stopped() or any(shard.unread for shard in self._shards):
            if time.monotonic() > deadline:
                log.warning("a shard has not stopped yet; the next start will wait for it")
                break
            for shard in self._shards:
                if shard.lane:
                    shard.lane.flush()
            self._step(_GLANCE)
        self._step(_GLANCE)
        for shard in self._shards:
            if shard.lane and (count := shard.lane.trades_held):
                log.error(
                    "%d fills and positions never reached shard %d: send its accounts' positions",
                    *(count, shard.number),
                )
        self._ledger.follow_all()
        self._ledger.keeper.save()

    def _step(self, wait: float, turn: float = math.inf) -> bool:
        """Do what is waiting. True if a reload has been asked for."""
        relay, publisher, wakeup = self._relay, self._outputs.publisher, self._control.fileno()
        sources = [socket for shard in self._shards for socket in shard.sockets]
        if relay:
            sources += relay.intake.sockets
            wait = min(wait, relay.timeout())
        if any(shard.unread for shard in self._shards):
            wait = 0
        watched: list[Any] = [*sources, publisher.socket, wakeup] if self._serving else sources
        if not watched:
            time.sleep(wait)
        polled = zmq.zmq_poll([(s, zmq.POLLIN) for s in watched], max(math.ceil(1000 * wait), 0))
        ready: dict[Any, int] = dict(polled)
        if relay:
            relay.move(ready)
        self._hear_in_turn(ready, time.monotonic() + turn)
        starting = not self._serving and self._shards.fleet.at_work
        for shard in self._shards.take_reports(starting=starting):
            self._hear(shard)
            while shard.unread:  # its last words
                self._hear(shard)
            shard.close()
            self._judge(shard)
        reload = wakeup in ready and self._control.take_reload()
        if publisher.socket in ready or wakeup in ready:
            publisher.answer(self._latest.snapshot)
        return reload

    def _hear_in_turn(self, ready: Container[Any], deadline: float) -> None:
        """The next call begins with the shards that this one has not got to."""
        for _ in range(len(self._in_turn)):
            shard = self._in_turn[0]
            self._in_turn.rotate(-1)
            if shard.unread or not shard.live or any(s in ready for s in shard.sockets):
                self._hear(shard)
                if time.monotonic() >= deadline:
                    return

    def _hear(self, shard: RemoteShard) -> None:
        alerts, batches = shard.receive()
        # A session's alerts go before its final estimate, and the shard has logged them by now.
        if alerts or any(batch.purpose == Purpose.CLOSE for batch in batches):
            self._ledger.follow(shard.number, alerts)
        for batch in batches:
            closing = batch.purpose == Purpose.CLOSE
            if not shard.live:
                shard.unshown.update(zip(batch.hedges, batch.bodies, strict=True))
            if shard.live or closing:  # a shard that has just come back may already end a session
                self._latest.send(batch.hedges, batch.bodies, closing)

    def _judge(self, shard: RemoteShard) -> None:
        self._allow_for_own_pause()
        if self._serving and shard.answers != shard.live:
            shard.live = shard.answers
            if shard.live:
                self._latest.catch_up(shard.unshown)
                shard.unshown = {}
            else:
                self._latest.mark_stale(shard)
                self._say_who_is_lost()

    def _allow_for_own_pause(self) -> None:
        before, self._judged_at = self._judged_at, time.monotonic()
        if self._serving and (pause := self._judged_at - before - _OWN_PAUSE) > 0:
            for shard in self._shards:
                shard.heard_at = min(shard.heard_at + pause, self._judged_at)

    def _check_shards(self) -> None:
        self._shards.fleet.tend()
        for shard in self._shards:
            if not shard.answers:
                self._hear(shard)  # so that our own delay is not taken for its silence
            self._judge(shard)
        self._say_who_is_lost()

    def _say_who_is_lost(self) -> None:
        lost = [shard for shard in self._shards if not shard.live]
        if bool(lost) == self._outputs.has_condition("shard_lost"):
            return
        names = [hedge.name for shard in lost for hedge in shard.hedges]
        problem = (
            f"No word from shard {listing(str(shard.number) for shard in lost)}, so these hedges "
            f"are not monitored until it is back: {listing(names, 5)}."
        )
        over = "Every shard is back, and has gone on from its state."
        self._outputs.set_condition("shard_lost", problem if lost else None, over)

    def _send_heartbeat(self) -> None:
        beats = [shard.heartbeat for shard in self._shards if shard.heartbeat]
        beat = heartbeats.merge(beats, len(self._config.hedge), self._relay)
        lost = sum(shard.lane.lost for shard in self._shards if shard.lane)
        problem = None
        if lost > self._ticks_lost:
            problem = "Ticks have waited too long for a shard, and the oldest are being dropped."
        elif self._relay and self._relay.backlog_seconds > self._config.overload_after:
            problem = (
                "Ticks come too fast for the front to relay, so estimates lag and the feed may "
                "drop some: give each feed a topic with {symbol}, so that shards read their own."
            )
        self._ticks_lost = lost
        self._outputs.send_heartbeat(beat, problem, lost)
        self._missing.note(beat.missing, beat.arrived)

    def _use_book(self, new: Config) -> None:
        self._shards.set_hedges(new.hedge)
        if self._relay:
            self._relay.intake.set_symbols(new.symbols)
        self._latest.set_hedges(new.hedge)
