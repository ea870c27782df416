"""Checkpoints on a timer, and the alert for a disk that will not take them."""

import time
from collections.abc import Callable

from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store

_LOOK_EVERY, _RETRY_EVERY = 0.5, 2.0  # seconds


class Keeper:
    """`capture` gives the state to save, and `at_stake` says what a restart does without it."""

    def __init__(
        self, store: Store, outputs: Outputs, capture: Callable[[], Checkpoint], at_stake: str
    ) -> None:
        self._store, self._outputs = store, outputs
        self._capture, self._at_stake = capture, at_stake
        self._saved_at = time.monotonic()

    def start(self, timers: Timers) -> None:
        timers.every(min(self._store.config.checkpoint_every, _LOOK_EVERY), self._look_after_disk)

    def save(self) -> None:
        self._saved_at = time.monotonic()
        self._store.checkpoint(self._capture(), self._outputs.oldest_alert_needed())

    def _look_after_disk(self) -> None:
        store = self._store
        problem = store.archive_fault and (
            f"The service cannot add to its archive ({store.archive_fault}), so closed sessions "
            "wait in the state directory's pending folder."
        )
        if store.fault:
            problem = (
                f"The service cannot write to its state directory ({store.fault}), so it keeps "
                f"monitoring but a restart {self._at_stake}: {store.remedy}."
            )
        self._outputs.set_condition("disk_full", problem)
        every = _RETRY_EVERY if store.fault else store.config.checkpoint_every
        if (time.monotonic() - self._saved_at >= every or store.lost_its_log) and not store.busy:
            self.save()
