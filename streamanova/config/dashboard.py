"""The `[dashboard]` table. Each key is also a flag of `streamanova dashboard`."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamanova.config import options as o
from streamanova.model.errors import ConfigError

SILENT_AFTER = 10.0  # seconds


def _host_names(value: Any) -> tuple[str, ...]:
    names = tuple(name.strip().lower() for text in o.texts(value) for name in text.split(","))
    if not all(re.fullmatch(r"[\w.-]+", name, re.ASCII) for name in names):
        raise ValueError('must be host names without a port, such as "risk.example.com"')
    return names


@dataclass(frozen=True, slots=True)
class DashboardConfig:
    bind: tuple[str, int] = o.option(
        ("127.0.0.1", 8050), o.http_address, "where it is served; port 0 is any (127.0.0.1:8050)"
    )
    hosts: tuple[str, ...] = o.option((), _host_names, "more host names to answer to, with commas")
    token_env: str = o.option(
        "STREAMANOVA_DASHBOARD_TOKEN",
        o.variable("token_env"),
        "the variable with the token, needed beyond loopback (STREAMANOVA_DASHBOARD_TOKEN)",
    )
    token: None = o.option(None, o.no_token, "")  # refused, so that the error does not quote it
    timezone: str = o.option("UTC", o.time_zone, "the time zone that times are shown in (UTC)")
    silent_after: float = o.option(
        SILENT_AFTER, o.duration(1, 86_400), "silence of a feed that is shown as a warning (10s)"
    )
    server_key: Path | None = o.option(None, o.path, "CURVE: the service's public key file")
    secret_key: Path | None = o.option(None, o.path, "CURVE: the dashboard's own secret key file")
    snapshot: str | None = o.option(
        None, o.zmq_address, "the service's snapshot address, if not the one that it announces"
    )
    state_dir: Path | None = o.option(
        None,
        o.path,
        "the service's state directory, to acknowledge and mute alerts (needs a token)",
    )

    def __post_init__(self) -> None:
        if bool(self.server_key) != bool(self.secret_key):
            raise ConfigError("CURVE needs both server_key and secret_key")

    def flags(self) -> list[str]:
        """These options as arguments of `streamanova dashboard`."""
        values = dataclasses.asdict(self)
        values |= {"bind": authority(*self.bind), "hosts": ",".join(self.hosts)}
        return [f"--{key.replace('_', '-')}={value}" for key, value in values.items() if value]


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
