"""Which alerts are firing, as any reader of the stream of alerts works it out."""

from collections.abc import Iterable

from streamanova.model.messages import Alert


class OpenAlerts(dict[str, Alert]):
    """The firing alerts by id, oldest first. Change it only through `follow` and `clear`."""

    def follow(self, alerts: Iterable[Alert]) -> "OpenAlerts":
        """Add the alerts that fire, and remove those that resolve. Returns itself."""
        for alert in alerts:
            if alert.state == "firing":
                self[alert.id] = alert
            else:
                self.pop(alert.id, None)
        return self
