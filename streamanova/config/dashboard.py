"""The `[dashboard]` table."""

from dataclasses import dataclass

from streamanova.config import options as o


@dataclass(frozen=True, slots=True)
class DashboardConfig:
    bind: tuple[str, int] = o.option(("127.0.0.1", 8050), o.http_address, "where it is served")
