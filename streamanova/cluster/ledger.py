"""The front's own state: the one alert log, and how far it has followed each shard's."""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from streamanova.cluster.forwarding import RESENT, Forwarder, key_of
from streamanova.model.messages import Alert
from streamanova.service.outputs import Outputs
from streamanova.storage import alert_log, checkpoints, journal
from streamanova.storage.store import Store

_RETRY_DISK_EVERY = 2.0


class _Saved(msgspec.Struct):
    cursors: list[int]
    firing: list[Alert]
    alerts: int  # the length of the log, which the store adds


class Ledger:
    def __init__(
        self, store: Store, outputs: Outputs, folders: Sequence[Path], save_every: float
    ) -> None:
        self._store, self._outputs, self._save_every = store, outputs, save_every
        saved = checkpoints.restore_newest(
            store.checkpoint_folder, lambda found: msgspec.convert(found.facts, _Saved)
        ) or _Saved([], [], 0)
        store.alert_count = max(store.alert_count, saved.alerts)
        entries = list(alert_log.read(store.alert_folder, saved.alerts - RESENT))
        since = [alert for number, alert in entries if number > saved.alerts]
        outputs.start(alert_log.still_firing(saved.firing + since))
        store.begin((), journal.Position())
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
        self.save()

    def follow(self, shard: int, heard: Iterable[Alert] = ()) -> None:
        """Log and send what is new from a shard."""
        self._outputs.send_alerts(self._forwarders[shard].news(heard, self._outputs.firing))

    def follow_all(self) -> None:
        for shard in range(len(self._forwarders)):
            self.follow(shard)

    def resend(self) -> None:
        self._outputs.resend_after(self._sent_for_sure)

    def look_after_disk(self) -> None:
        problem = self._store.fault and (
            f"The service cannot write its alert log ({self._store.fault}), so it keeps "
            "monitoring but a restart could repeat alerts: free some space."
        )
        self._outputs.set_condition("disk_full", "critical", problem, "The disk works again.")
        every = _RETRY_DISK_EVERY if problem else self._save_every
        if time.monotonic() - self._saved_at >= every and not self._store.busy:
            self.save()

    def save(self) -> None:
        self._saved_at = time.monotonic()
        if not self._store.fault:  # or some of what was passed on is not in our log
            self._cursors = [forwarder.cursor for forwarder in self._forwarders]
        facts = msgspec.to_builtins(_Saved(self._cursors, list(self._outputs.firing.values()), 0))
        self._store.checkpoint(
            checkpoints.Checkpoint(facts, {}), self._outputs.oldest_alert_needed()
        )
