"""Saving a service's state, and getting it back: the last sound checkpoint, then the journal."""

import logging
from typing import NamedTuple

import msgspec

from streamanova.engine.events import apply
from streamanova.engine.monitor import Monitor
from streamanova.engine.saved import State
from streamanova.messages import Alert, Estimate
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
    firing: dict[str, Alert]  # by id, as the log has it


def capture(monitor: Monitor, history: History, firing: list[Alert]) -> Checkpoint:
    state = monitor.__getstate__()
    facts = {"monitor": state.facts, "firing": msgspec.to_builtins(firing)}
    return Checkpoint(facts, state.arrays | {"history": history.save()})


def recover(store: Store, history: History) -> Recovered:
    monitor, position, logged = Monitor([]), journal.Position(), 0
    firing: list[Alert] = []
    if checkpoint := next(checkpoints.newest_first(store.checkpoint_folder), None):
        facts = checkpoint.facts
        monitor.__setstate__(State(facts["monitor"], checkpoint.arrays))
        history.restore(checkpoint.arrays["history"])
        position, logged = journal.Position(*facts["journal"]), facts["alerts"]
        firing = msgspec.convert(facts["firing"], list[Alert])
    store.alert_count = max(store.alert_count, logged)  # outlets have seen numbers up to there
    since = [alert for _, alert in alert_log.read(store.alert_folder, logged + 1)]

    known, unlogged, events = {(alert.id, alert.state) for alert in since}, [], 0
    history.keep_only([hedge.name for hedge in monitor.hedges])
    for event in journal.read_from(store.journal_folder, position):
        events += 1
        for message in apply(monitor, event):
            if isinstance(message, Estimate):
                history.add(message)
            elif (message.id, message.state) not in known:
                unlogged.append(message)
    if checkpoint or events:
        source = "a checkpoint and the journal" if checkpoint else "the journal alone"
        log.info("recovered %d hedges from %s in %s", len(monitor.hedges), source, store.folder)
    return Recovered(monitor, position, since, unlogged, alert_log.still_firing(firing + since))
