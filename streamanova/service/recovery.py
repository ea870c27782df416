"""Saving a service's state, and getting it back: the last sound checkpoint, then the journal."""

import logging
from typing import Any, NamedTuple

import msgspec

from streamanova.engine.events import Configure, Event, apply, configuration_of
from streamanova.engine.migrations import VERSION, State
from streamanova.engine.migrations.logged_alerts import with_logged_alerts
from streamanova.engine.monitor import Monitor
from streamanova.model.messages import Alert, Estimate
from streamanova.model.open_alerts import OpenAlerts
from streamanova.model.trades import Trade
from streamanova.service.archiver import Archiver
from streamanova.service.history import History
from streamanova.storage import alert_log, checkpoints, journal
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    monitor: Monitor
    position: journal.Position  # where the replay began
    maybe_unsent: list[Alert]  # logged since the checkpoint
    unlogged: list[Alert]  # caused by journalled ticks, but the service died before logging them
    firing: OpenAlerts  # as the log has it
    trades: int  # fills, positions and bad fills taken in all runs
    feeds: Any  # as `Intake.saved` gave them; None if they were not kept


def opening(monitor: Monitor) -> list[Event]:
    """Return the events that a journal segment begins with, so that a replay can start there."""
    holdings = monitor.holdings()
    return [configuration_of(monitor), *([holdings] if holdings else [])]


def capture(
    monitor: Monitor, history: History, firing: list[Alert], trades: int = 0, feeds: Any = None
) -> Checkpoint:
    state = monitor.__getstate__()
    facts = {
        "monitor": state.facts,
        "firing": msgspec.to_builtins(firing),
        "book": [hedge.name for hedge in monitor.hedges],
        "accounts": [statement.account for statement in monitor.statements()],
        "trades": trades,
        "feeds": feeds,
    }
    return Checkpoint(facts, state.arrays | {"history": history.save()})


class _Start(NamedTuple):
    monitor: Monitor
    position: journal.Position
    logged: int
    firing: list[Alert]
    trades: int = 0
    by_older_release: bool = False  # an earlier release judged the ticks that follow
    feeds: Any = None


def _restore(checkpoint: Checkpoint, history: History) -> _Start:
    facts, monitor = checkpoint.facts, Monitor([])
    monitor.__setstate__(State(facts["monitor"], checkpoint.arrays))
    position = msgspec.convert(facts["journal"], journal.Position)
    logged, firing = int(facts["alerts"]), msgspec.convert(facts["firing"], list[Alert])
    history.restore(checkpoint.arrays["history"])
    by_older_release = facts["monitor"].get("version", 1) < VERSION
    trades, feeds = int(facts.get("trades", 0)), facts.get("feeds")
    return _Start(monitor, position, logged, firing, trades, by_older_release, feeds)


def _agree_with_log(monitor: Monitor, logged: list[Alert], unlogged: list[Alert]) -> list[Alert]:
    """Make the monitor's open alerts those that an earlier release logged.

    Today's rules may judge the replayed ticks differently. Returns what is news in `unlogged`.
    """
    firing = OpenAlerts().follow(logged)
    ended = {alert.id for alert in logged} - firing.keys()
    ending = [alert for alert in unlogged if alert.state == "resolved" and alert.id in firing]
    going_on = OpenAlerts().follow([*firing.values(), *ending])
    monitor.__setstate__(with_logged_alerts(monitor.__getstate__(), going_on.values(), ended))
    now_open = {alert.id for alert in monitor.open_alerts()}
    return ending + [alert for alert in unlogged if alert.id in now_open]


def recover(store: Store, history: History, archiver: Archiver) -> Recovered:
    empty = _Start(Monitor([]), journal.Position(), 0, [])  # first, so no checkpoint is blamed
    start = checkpoints.restore_newest(store.checkpoint_folder, lambda c: _restore(c, history))
    monitor, position, logged, firing_then, trades, by_older_release, feeds = start or empty
    monitor.gives_statements = True
    by_older_release = (
        by_older_release if start else journal.begins_in_older_version(store.journal_folder)
    )
    store.alert_count = max(store.alert_count, logged)  # outlets have seen numbers up to there
    since = [alert for _, alert in alert_log.read(store.alert_folder, logged + 1)]
    firing = OpenAlerts().follow(firing_then + since)

    known, unlogged, events = {(alert.id, alert.state) for alert in since}, list[Alert](), 0
    history.keep_only([hedge.name for hedge in monitor.hedges])
    archiver.set_hedges(monitor.hedges)
    note = journal.FeedsNote()
    for event in journal.read_from(store.journal_folder, position, note):
        events, trades = events + 1, trades + isinstance(event, Trade)
        messages = apply(monitor, event)
        news = [m for m in messages if isinstance(m, Alert) and (m.id, m.state) not in known]
        # What today's rules make of an older release's ticks may never be sent.
        archiver.add([m for m in messages if m not in news] if by_older_release else messages)
        unlogged += news
        if isinstance(event, Configure):
            archiver.set_hedges(event.hedges)
        for message in messages:
            if isinstance(message, Estimate):
                history.add(message)
    if by_older_release:
        unlogged = _agree_with_log(monitor, firing_then + since, unlogged)
        archiver.add(unlogged)
    if missing := journal.missing_segments(store.journal_folder, position):
        log.warning("%s lacks %d segments: their ticks are lost", store.journal_folder, missing)
        # A replay with gaps raises alerts that never were. Only those still open matter.
        current = firing.keys() | {alert.id for alert in monitor.open_alerts()}
        unlogged = [alert for alert in unlogged if alert.id in current]
    elif note.encoded:
        feeds = msgspec.json.decode(note.encoded)
    if start or events:
        source = "a checkpoint and the journal" if start else "the journal alone"
        log.info("recovered %d hedges from %s in %s", len(monitor.hedges), source, store.folder)
    return Recovered(monitor, position, since, unlogged, firing, trades, feeds)
