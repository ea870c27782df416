"""The `[publish]`, `[metrics]` and `[[outlet]]` tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamanova.config import options as o
from streamanova.config.settings import SEVERITIES
from streamanova.model.errors import ConfigError

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
ALERT_LABELS = ("alertname", "hedge", "severity", "alert_id")  # set by us on each alert


def _open_url(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"https?://[^\s@?]+", value):
        raise ConfigError(
            'url must be an address such as "http://127.0.0.1:9093"; '
            "one with a password or a query goes in the environment, named by url_env"
        )
    return value


def _outlet_name(value: Any) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", o.text(value), re.ASCII):
        raise ValueError("must be up to 64 letters, digits, dots, dashes and underscores")
    return str(value)


def _labels(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(v, str) for v in value.values()):
        raise ValueError('must be a table of texts, such as { desk = "rates" }')
    for name in value:
        if not _NAME.fullmatch(name) or name in ALERT_LABELS:
            raise ValueError(
                f"must have names of letters, digits and underscores, "
                f"other than {', '.join(ALERT_LABELS)}"
            )
    return dict(value)


@dataclass(frozen=True, slots=True)
class PublishConfig:
    bind: str = o.option(o.REQUIRED, o.zmq_address, "where estimates and alerts go out")
    snapshot: str | None = o.option(None, o.zmq_address, "where snapshots are served (any port)")
    every: float = o.option(1.0, o.duration(0.01, 3600), "least time between a hedge's estimates")
    queue: int = o.option(
        40_000,
        o.whole(10, 10**7),
        "most messages held for a slow subscriber; keep it above twice the number of hedges",
    )
    secret_key: Path | None = o.option(None, o.path, "our secret key file, which turns CURVE on")
    allow: tuple[Path, ...] = o.option((), o.paths, "clients' public key files, or their folders")

    def __post_init__(self) -> None:
        if self.secret_key and not self.allow:
            raise ConfigError("secret_key needs 'allow': the public key files of the clients")
        if self.allow and not self.secret_key:
            raise ConfigError("allow needs 'secret_key': `streamanova keys NAME` makes one")
        if self.snapshot == self.bind and not self.bind.endswith((":0", "*")):
            raise ConfigError(f"bind and snapshot are both {self.bind!r}; give each its own")


@dataclass(frozen=True, slots=True)
class MetricsConfig:
    bind: tuple[str, int] = o.option(o.REQUIRED, o.http_address, "where /metrics is served")
    unhealthy_after: float = o.option(
        10.0, o.duration(2, 3600), "time without a heartbeat after which /health fails"
    )


@dataclass(frozen=True, slots=True)
class OutletConfig:
    kind: str = o.option(
        o.REQUIRED, o.choice("webhook", "slack", "alertmanager"), "what receives alerts"
    )
    name: str = o.option("", _outlet_name, "its name in logs, metrics and its cursor file (kind)")
    url: str | None = o.option(None, _open_url, "its address, if that is no secret")
    url_env: str | None = o.option(None, o.variable("url_env"), "the variable with its address")
    token_env: str | None = o.option(None, o.variable("token_env"), "the variable with its token")
    token: None = o.option(None, o.no_token, "")  # refused, so that the error does not quote it
    severity: str = o.option("warning", o.choice(*SEVERITIES), "the least severity that it gets")
    group_wait: float = o.option(1.0, o.duration(0, 3600), "time in which a burst is gathered")
    timeout: float = o.option(10.0, o.duration(0.01, 300), "most time for a whole request")
    max_backoff: float = o.option(60.0, o.duration(0.01, 3600), "most time between retries")
    refresh: float = o.option(60.0, o.duration(0.01, 3600), "Alertmanager: time between refreshes")
    labels: Mapping[str, str] = o.option(dict, _labels, "Alertmanager: labels for every alert")

    def __post_init__(self) -> None:
        if (self.url is None) == (self.url_env is None):
            raise ConfigError(
                "set either url_env, the environment variable that holds the address, "
                "or url, if the address is no secret"
            )
        if self.kind == "slack" and self.url:
            raise ConfigError("a Slack address is a secret: name its variable with url_env")
        if self.labels and self.kind != "alertmanager":
            raise ConfigError("labels are only for kind = 'alertmanager'")
        if not self.name:
            object.__setattr__(self, "name", self.kind)
