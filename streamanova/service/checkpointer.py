"""Checkpoints on a timer, and the alert for a disk that will not take them."""

from collections.abc import Callable

from streamanova.service.outputs import Outputs
from streamanova.service.timers import Timers
from streamanova.storage.checkpoints import Checkpoint
from streamanova.storage.store import Store

_CHECK_EVERY, _RETRY_EVERY = 0.5, 2.0  # seconds


class Checkpointer:
    """Saves what `capture` returns. `harm` ends the alert's sentence "but a restart ..."."""

    def __init__(
        self,
        store: Store,
        outputs: Outputs,
        timers: Timers,
        capture: Callable[[], Checkpoint],
        harm: str,
    ) -> None:
        self._store, self._outputs, self._now = store, outputs, timers.now
        self._capture, self._harm = capture, harm
        self._saved_at = self._now()
        timers.every(min(store.config.checkpoint_every, _CHECK_EVERY), self._check_disk)

    def save(self) -> None:
        self._saved_at = self._now()
        self._store.checkpoint(self._capture(), self._outputs.oldest_alert_needed())

    def _check_disk(self) -> None:
        store, problem = self._store, None
        if store.fault:
            problem = (
                f"The service cannot write to its state directory ({store.fault}), so it keeps "
                f"monitoring but a restart {self._harm}: {store.remedy}."
            )
        elif store.archive_fault:
            problem = (
                f"The service cannot add to its archive ({store.archive_fault}), so closed "
                "sessions wait in the state directory's pending folder."
            )
        self._outputs.set_condition("disk_full", problem)
        every = _RETRY_EVERY if store.fault else store.config.checkpoint_every
        if (self._now() - self._saved_at >= every or store.lost_its_log) and not store.busy:
            self.save()
