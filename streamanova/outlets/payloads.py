"""A group of alerts as the body of one request, for each kind of outlet."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from streamanova.config.outputs import OutletConfig
from streamanova.config.settings import SEVERITIES
from streamanova.model.groups import grouped, headline
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Alert
from streamanova.model.text import listing, printable
from streamanova.wire import codec

# Slack takes about one message a second, so a burst of any size is one message there.
MOST_IN_GROUP = {"webhook": 500, "alertmanager": 500, "slack": 50_000}
SLACK_LINES = 20
_SLACK_LINE_LENGTH = 600  # but for a trade, of which a part would mislead
_REFRESHES_LASTED, _LEAST_LIFE = 4, 60.0  # how long Alertmanager keeps an alert that is firing
_BRIEF_LIFE = 360.0  # seconds: past its default group_wait and group_interval together
_HEDGES_NAMED = 5
_MENTION = re.compile(r"@(?=channel|here|everyone|all\b)")


def body(config: OutletConfig, alerts: Sequence[Alert], now: datetime) -> bytes:
    """`now` is the time on the receiver's clock."""
    if config.kind == "slack":
        return msgspec.json.encode(_slack(alerts))
    if config.kind == "alertmanager":
        return msgspec.json.encode(_alertmanager(config, alerts, now))
    return b'{"schema":%d,"alerts":[%b]}' % (codec.SCHEMA, b",".join(map(codec.encode, alerts)))


def is_sent_alone(config: OutletConfig, alert: Alert) -> bool:
    """Whether a request for only this alert has any content. Some ends are never sent."""
    return config.kind != "alertmanager" or alert.state == "firing" or not _is_brief(alert)


def _is_brief(alert: Alert) -> bool:
    return alert.kind in KINDS and KINDS[alert.kind].is_brief


def _slack(alerts: Sequence[Alert]) -> dict[str, Any]:
    notices = _notices(alerts)
    by_urgency = sorted(notices, key=lambda n: (n[0].state != "firing", -_severity(n)))
    shown = {alert.id for notice in by_urgency[:SLACK_LINES] for alert in notice}
    # An alert is never shown as firing without its resolution, if that is in the request too.
    lines = [_slack_line(notice) for notice in _notices([a for a in alerts if a.id in shown])]
    rest = [alert for alert in alerts if alert.id not in shown]
    for (kind, state), count in Counter((a.kind, a.state) for a in rest).most_common():
        hedges = dict.fromkeys(a.subject for a in rest if (a.kind, a.state) == (kind, state))
        line = f"and {count:,} more {printable(kind)} {state}: {listing(hedges)}"
        lines.append(line[:_SLACK_LINE_LENGTH])
    text = "\n".join(lines)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # Slack's imitators take a bare @channel as a mention, unless a zero-width space splits it.
    text = _MENTION.sub("@\u200b", text)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _notices(alerts: Sequence[Alert]) -> list[list[Alert]]:
    """Group the alerts. Open ones come last, so that no resolution seems to apply to them."""
    ended = {alert.id for alert in alerts if alert.state == "resolved"}
    over = grouped(alert for alert in alerts if alert.id in ended)
    return over + grouped(alert for alert in alerts if alert.id not in ended)


def _severity(notice: Sequence[Alert]) -> int:
    return max(SEVERITIES.index(alert.severity) for alert in notice)


def _slack_line(notice: Sequence[Alert]) -> str:
    first = notice[0]
    lead = SEVERITIES[_severity(notice)].upper() if first.state == "firing" else "RESOLVED"
    when = f"{first.time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    if len(notice) > 1:
        hedges = listing(dict.fromkeys(alert.subject for alert in notice), _HEDGES_NAMED)
        return printable(f"[{lead}] {headline(notice)} ({hedges}) at {when}")[:_SLACK_LINE_LENGTH]
    line = printable(f"[{lead}] {first.subject} {first.kind} at {when}: {first.message}")
    return line[:_SLACK_LINE_LENGTH] + printable(first.full_text.removeprefix(first.message))


def _alertmanager(config: OutletConfig, alerts: Sequence[Alert], now: datetime) -> list[Any]:
    """Return Alertmanager's items. A brief alert is left to expire, instead of being resolved.

    Alertmanager notifies nobody of an alert that is resolved before its group is next sent.
    """
    life = max(_REFRESHES_LASTED * config.refresh, _LEAST_LIFE)
    fired = {alert.id for alert in alerts if alert.state == "firing"}
    ended = {alert.id: alert for alert in alerts if alert.state == "resolved"}
    items = []
    for alert in alerts:
        if alert.state == "firing":
            brief = _is_brief(alert) or alert.id in ended
            ends = now + timedelta(seconds=max(life, _BRIEF_LIFE) if brief else life)
            items.append(_item(config, alert, ended.get(alert.id), now) | {"endsAt": ends})
        elif alert.id not in fired and is_sent_alone(config, alert):
            items.append(_item(config, alert, alert, now) | {"endsAt": now})
    return items


def _item(config: OutletConfig, alert: Alert, end: Alert | None, now: datetime) -> dict[str, Any]:
    labels = {"alertname": alert.kind, "severity": alert.severity, "alert_id": alert.id}
    labels |= {"hedge": alert.hedge} if alert.hedge else {}
    if alert.account and "account" not in config.labels:
        labels["account"] = alert.account
    if alert.group:  # a desk may already route by a `group` of its own
        labels["alert_group" if "group" in config.labels else "group"] = alert.group
    notes = {"summary": alert.full_text, "since": alert.since.isoformat()}
    notes |= {"reason": end.reason} if end and end.reason else {}
    return {
        "labels": {key: printable(text) for key, text in {**config.labels, **labels}.items()},
        "annotations": {key: printable(text) for key, text in notes.items()},
        "startsAt": min(alert.since, now),  # tick time may be years ahead in a replay
    }
