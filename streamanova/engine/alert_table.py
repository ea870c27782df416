"""The alerts that are open, and the worst of each hedge's and account's."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from streamanova.config.settings import SEVERITIES
from streamanova.model.health import LEVEL_OF_SEVERITY
from streamanova.model.kinds import AlertText
from streamanova.model.messages import Alert
from streamanova.model.times import from_datetime, to_datetime

_MICROSECOND = 1000
_TIMES_KEPT = 10_000


def alert_id(hedge: str, kind: str, nanoseconds: int) -> str:
    return hashlib.blake2b(f"{hedge}|{kind}|{nanoseconds}".encode(), digest_size=8).hexdigest()


def resolution(alert: Alert, time: datetime, reason: Any, message: str) -> Alert:
    time = max(time, alert.time)
    if (times := alert.evidence.get("times", 1)) > 1:
        message += f" It happened {times:,} times."
    return replace(alert, time=time, state="resolved", reason=reason, message=message)


def key_of(kind: str, *subject: str) -> str:
    """A hedge has one open alert of each key. A kind that is about a symbol has a key for each."""
    return "|".join([kind, *subject])


def _take(alerts: dict[str, dict[str, Alert]], hedge: str, key: str) -> Alert | None:
    alert = alerts.get(hedge, {}).pop(key, None)
    if alert and not alerts[hedge]:
        del alerts[hedge]
    return alert


def packed(key: str, alert: Alert) -> list[Any]:
    """An alert and its key as plain values. No message may have the severity "off"."""
    return [key, alert.severity, msgspec.to_builtins(replace(alert, severity="info"))]


def unpacked(key: str, severity: str, alert: Any) -> tuple[str, Alert]:
    return key, replace(msgspec.convert(alert, Alert), severity=severity)


class AlertTable:
    def __init__(self) -> None:
        self.firing: dict[str, dict[str, Alert]] = {}  # by hedge, then by key
        self.silenced: dict[str, dict[str, Alert]] = {}  # those that would be, but are "off"
        self.worst: dict[str, int] = {}  # each hedge's worst health in its session so far
        self.worst_at_close: dict[str, int] = {}  # and in the last that closed
        self.at_close: dict[str, dict[str, Any]] = {}  # its note then, and the alerts it ended
        self.worst_of_accounts: dict[str, int] = {}  # of their own alerts, in their sessions
        self.last_raised: dict[str, int] = {}  # the time in the last id that `fire_again` made

    def get(self, hedge: str, key: str) -> Alert | None:
        return self.firing.get(hedge, {}).get(key)

    def has(self, hedge: str, key: str) -> bool:
        """Whether it is firing, or would be if it were not switched off."""
        return key in self.firing.get(hedge, ()) or key in self.silenced.get(hedge, ())

    def with_silenced(self, hedge: str) -> list[tuple[str, Alert]]:
        """A hedge's alerts by key, with those that are switched off, as a reload may want them."""
        return [*self.firing.get(hedge, {}).items(), *self.silenced.get(hedge, {}).items()]

    def alerts(self) -> Iterator[Alert]:
        return (alert for by_key in self.firing.values() for alert in by_key.values())

    def fire(
        self,
        hedge: str,
        key: str,
        time: int,
        severity: Any,
        text: AlertText,
        group: str | None = None,
        account: str | None = None,
    ) -> list[Alert]:
        moment, kind, (message, evidence) = to_datetime(time), key.partition("|")[0], text
        header = hedge, moment, alert_id(hedge, key, time), kind, severity
        alert = Alert(*header, "firing", None, message, moment, evidence, group, False, account)
        return self.put(key, alert)

    def put(self, key: str, alert: Alert) -> list[Alert]:
        hedge, is_off = alert.hedge, alert.severity not in SEVERITIES
        (self.silenced if is_off else self.firing).setdefault(hedge, {})[key] = alert
        worst, owner = (self.worst, hedge) if hedge else (self.worst_of_accounts, alert.account)
        if alert.severity in LEVEL_OF_SEVERITY and owner:
            worst[owner] = max(worst.get(owner, 0), LEVEL_OF_SEVERITY[alert.severity])
        return [] if is_off else [alert]

    def fire_again(
        self,
        hedge: str,
        key: str,
        time: int,
        severity: str,
        text: AlertText,
        group: str | None = None,
        account: str | None = None,
    ) -> list[Alert]:
        """Fire an alert that no kernel raises, in place of any of its key, under a new id."""
        ended = self.resolve(hedge, key, time, "A later alert takes the place of this one.")
        # Half a microsecond is no kernel's time.
        distinct = max(time, 0) // _MICROSECOND * _MICROSECOND + _MICROSECOND // 2
        distinct = self._unused_time(hedge, key, distinct)
        return ended + self.fire(hedge, key, distinct, severity, text, group, account)

    def _unused_time(self, hedge: str, key: str, time: int) -> int:
        last = self.last_raised.get(f"{hedge}|{key}", -1)
        time = last + 1 if 0 <= last - time < _MICROSECOND else time
        self.last_raised[f"{hedge}|{key}"] = time
        if len(self.last_raised) > _TIMES_KEPT:
            del self.last_raised[next(iter(self.last_raised))]
        return time

    def resolve(
        self, hedge: str, key: str, time: int, message: str, reason: str = "recovered"
    ) -> list[Alert]:
        _take(self.silenced, hedge, key)
        if (alert := _take(self.firing, hedge, key)) is None:
            return []
        return [resolution(alert, to_datetime(max(time, 0)), reason, message)]

    def count_repeat(self, hedge: str, key: str, times: int) -> None:
        """Count a repeat of a firing alert. Nothing is sent until its resolution."""
        if alert := self.get(hedge, key):
            self.firing[hedge][key] = replace(alert, evidence=alert.evidence | {"times": times})

    def worst_level(self, hedge: str, final: bool) -> int:
        """The worst level of its firing alerts and, if `final`, of its whole session; 0 if none."""
        level = self.worst_at_close.get(hedge, 0) if final else 0
        for alert in self.firing[hedge].values() if hedge in self.firing else ():
            level = max(level, LEVEL_OF_SEVERITY.get(alert.severity, 0))
        return level

    def forget(self, hedge: str) -> None:
        self.worst.pop(hedge, None)
        self.worst_at_close.pop(hedge, None)
        self.at_close.pop(hedge, None)

    def age_of(self, hedge: str, key: str, now: int) -> int:
        alert = self.get(hedge, key)
        return now - from_datetime(alert.since) if alert else 0

    def saved(self) -> dict[str, Any]:
        return {
            "open_alerts": msgspec.to_builtins(list(self.alerts())),
            "open_keys": [key for by_key in self.firing.values() for key in by_key],
            "silenced": [packed(*each) for own in self.silenced.values() for each in own.items()],
            "worst": dict(self.worst),
            "worst_at_close": dict(self.worst_at_close),
            "at_close": dict(self.at_close),
            "worst_of_accounts": dict(self.worst_of_accounts),
            "last_raised": dict(self.last_raised),
        }

    def restore(self, facts: dict[str, Any]) -> None:
        alerts = msgspec.convert(facts["open_alerts"], list[Alert])
        for key, alert in zip(facts["open_keys"], alerts, strict=True):
            self.firing.setdefault(alert.hedge, {})[key] = alert
        for each in facts.get("silenced", ()):
            self.put(*unpacked(*each))
        self.worst, self.worst_at_close = dict(facts["worst"]), dict(facts["worst_at_close"])
        self.at_close = dict(facts["at_close"])
        self.worst_of_accounts = dict(facts["worst_of_accounts"])
        self.last_raised = dict(facts["last_raised"])
