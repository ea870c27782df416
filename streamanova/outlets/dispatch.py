"""Every outlet of a service, behind one call that never blocks."""

import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from streamanova.config.outputs import OutletConfig
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert
from streamanova.outlets.courier import Courier, OutletHealth
from streamanova.outlets.cursor import Cursor
from streamanova.outlets.endpoint import Endpoint


def check_outlets(configs: Sequence[OutletConfig]) -> None:
    """Raise ConfigError for a shared name or a missing or wrong variable. Sends nothing."""
    names: set[str] = set()
    for config in configs:
        if config.name.lower() in names:
            raise ConfigError(f"two outlets have name = {config.name!r}; give each its own")
        names.add(config.name.lower())
        Endpoint(config)


class Outlets:
    """Delivers the alert log to each outlet, in order and at least once.

    An alert's number is its position in that log, from 1. With a `cursor_dir`, each outlet
    remembers how far it has got, and goes on from there after a restart.
    """

    def __init__(self, configs: Sequence[OutletConfig], cursor_dir: Path | None = None) -> None:
        check_outlets(configs)
        self._couriers = [Courier(config, Cursor(cursor_dir, config.name)) for config in configs]

    def oldest_needed(self) -> int:
        """The first number that some outlet still needs: past any log, if there are no outlets."""
        return min((courier.done + 1 for courier in self._couriers), default=sys.maxsize)

    def start(
        self, backlog: Iterable[tuple[int, Alert]] = (), open_alerts: Iterable[Alert] = ()
    ) -> None:
        """Begin, given the log from `oldest_needed()` on and the alerts that are firing."""
        for number, alert in backlog if self._couriers else ():
            for courier in self._couriers:
                courier.recall(number, alert)
        firing = list(open_alerts)
        for courier in self._couriers:
            courier.start(firing)

    def submit(self, number: int, alert: Alert) -> None:
        for courier in self._couriers:
            courier.submit(number, alert)

    def health(self) -> list[OutletHealth]:
        return [courier.health() for courier in self._couriers]

    def close(self, timeout: float = 2.0) -> None:
        """Try once more to deliver what is waiting, for at most `timeout` seconds in all."""
        deadline = time.monotonic() + timeout
        for courier in self._couriers:
            courier.stop()
        for courier in self._couriers:
            courier.join(deadline - time.monotonic())
