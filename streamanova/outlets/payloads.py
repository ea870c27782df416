"""A group of alerts as the body of one request, for each kind of outlet."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from streamanova.config.outputs import OutletConfig
from streamanova.config.settings import SEVERITIES
from streamanova.model.messages import Alert
from streamanova.model.text import listing, printable
from streamanova.wire import codec

# Slack takes about one message a second, so a burst of any size is one message there.
MOST_IN_GROUP = {"webhook": 500, "alertmanager": 500, "slack": 50_000}
SLACK_LINES = 20
_SLACK_LINE_LENGTH = 600
_REFRESHES_LASTED, _LEAST_LIFE = 4, 60.0  # how long Alertmanager keeps an alert that is firing
_MENTION = re.compile(r"@(?=channel|here|everyone|all\b)")


def body(config: OutletConfig, alerts: Sequence[Alert]) -> bytes:
    if config.kind == "slack":
        return msgspec.json.encode(_slack(alerts))
    if config.kind == "alertmanager":
        now = datetime.now(UTC)
        return msgspec.json.encode([_alertmanager(config, alert, now) for alert in alerts])
    return b'{"schema":%d,"alerts":[%b]}' % (codec.SCHEMA, b",".join(map(codec.encode, alerts)))


def _slack(alerts: Sequence[Alert]) -> dict[str, Any]:
    by_urgency = sorted(
        range(len(alerts)),
        key=lambda i: (alerts[i].state != "firing", -SEVERITIES.index(alerts[i].severity)),
    )
    shown = {alerts[i].id for i in by_urgency[:SLACK_LINES]}
    # An alert is never shown as firing without its resolution, if that is in the group too.
    lines = [_slack_line(alert) for alert in alerts if alert.id in shown]
    rest = [alert for alert in alerts if alert.id not in shown]
    for (kind, state), count in Counter((a.kind, a.state) for a in rest).most_common():
        hedges = dict.fromkeys(a.hedge for a in rest if (a.kind, a.state) == (kind, state))
        lines.append(f"and {count:,} more {printable(kind)} {state}: {listing(hedges)}")
    text = "\n".join(line[:_SLACK_LINE_LENGTH] for line in lines)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # Slack's imitators take a bare @channel as a mention, unless a zero-width space splits it.
    text = _MENTION.sub("@\u200b", text)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _slack_line(alert: Alert) -> str:
    lead = alert.severity.upper() if alert.state == "firing" else "RESOLVED"
    when = f"{alert.time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    return printable(f"[{lead}] {alert.hedge or 'service'} {alert.kind} at {when}: {alert.message}")


def _alertmanager(config: OutletConfig, alert: Alert, now: datetime) -> dict[str, Any]:
    # Alertmanager judges by its own clock, and tick time may be years off it in a replay.
    life = max(_REFRESHES_LASTED * config.refresh, _LEAST_LIFE)
    lasts = timedelta(seconds=life if alert.state == "firing" else 0)
    labels = {"alertname": alert.kind, "severity": alert.severity, "alert_id": alert.id}
    labels |= {"hedge": alert.hedge} if alert.hedge else {}
    notes = {"summary": alert.message, "since": alert.since.isoformat()}
    notes |= {"reason": alert.reason} if alert.reason else {}
    return {
        "labels": {key: printable(text) for key, text in {**config.labels, **labels}.items()},
        "annotations": {key: printable(text) for key, text in notes.items()},
        "startsAt": min(alert.since, now),
        "endsAt": now + lasts,
    }
