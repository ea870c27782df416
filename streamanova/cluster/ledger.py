"""The front's own state: the one alert log, and how far it has followed each shard's."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from streamanova.cluster.forwarding import Forwarder, key_of
from streamanova.model.messages import Alert
from streamanova.service.keeper import Keeper
from streamanova.service.outputs import RECENT_ALERTS, Outputs
from streamanova.service.timers import Timers
from streamanova.storage import alert_log, checkpoints, journal
from streamanova.storage.store import Store

_FOLLOW_EVERY = 1.0  # seconds


class _Saved(msgspec.Struct):
    cursors: list[int]
    firing: list[Alert]
    alerts: int  # the length of the log, which the store adds


class Ledger:
    def __init__(self, store: Store, outputs: Outputs, folders: Sequence[Path]) -> None:
        self._store, self._outputs = store, outputs
        self.keeper = Keeper(store, outputs, self._capture, "could repeat alerts")
        saved = checkpoints.restore_newest(
            store.checkpoint_folder, lambda found: msgspec.convert(found.facts, _Saved)
        ) or _Saved([], [], 0)
        store.alert_count = max(store.alert_count, saved.alerts)
        entries = list(alert_log.read(store.alert_folder, saved.alerts - RECENT_ALERTS))
        since = [alert for number, alert in entries if number > saved.alerts]
        outputs.start(alert_log.still_firing(saved.firing + since))
        store.begin(list, journal.Position())
        self._sent_for_sure = saved.alerts
        self._cursors = saved.cursors + [0] * (len(folders) - len(saved.cursors))
        logged = {key_of(alert) for _, alert in entries}
        self._forwarders = [
            Forwarder(shard, folder, self._cursors[shard], logged)
            for shard, folder in enumerate(folders)
        ]
        own = [a for a in outputs.firing.values() if not a.hedge and "shard" not in a.evidence]
        outputs.resolve_all_but(a for a in outputs.firing.values() if a not in own)
        self.follow_all()
        self.keeper.save()

    def start(self, timers: Timers) -> None:
        timers.every(_FOLLOW_EVERY, self.follow_all)
        self.keeper.start(timers)
        self._outputs.resend_soon(self._sent_for_sure, timers)

    def follow(self, shard: int, heard: Iterable[Alert] = ()) -> None:
        """Log and send what is new from a shard."""
        self._outputs.send_alerts(self._forwarders[shard].news(heard, self._outputs.firing))

    def follow_all(self) -> None:
        for shard in range(len(self._forwarders)):
            self.follow(shard)

    def _capture(self) -> checkpoints.Checkpoint:
        if not self._store.fault:  # or some of what was passed on is not in our log
            self._cursors = [forwarder.cursor for forwarder in self._forwarders]
        saved = _Saved(self._cursors, list(self._outputs.firing.values()), 0)
        return checkpoints.Checkpoint(msgspec.to_builtins(saved), {})
