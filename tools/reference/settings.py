"""Every key of a configuration, from its `option`."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from streamanova.config.adjustments import Adjustment
from streamanova.config.contracts import Contract
from streamanova.config.dashboard import DashboardConfig
from streamanova.config.feed import FeedConfig, FieldPaths
from streamanova.config.hedge import Hedge
from streamanova.config.outputs import MetricsConfig, OutletConfig, PublishConfig
from streamanova.config.service import Config, StorageConfig
from streamanova.config.settings import Settings
from tools.reference.text import code, read, sentence, table

TABLES = {
    "Settings": (
        Settings,
        "Each is a key of `[[hedge]]` or `[defaults]`, a keyword of `analyze`, `Hedge` and\n"
        "`Monitor`, and a flag such as `--max-gap`. A flag overrides the file.",
    ),
    "Each of `adjustments`": (
        Adjustment,
        "See [dirty ticks](../dirty-ticks.md#rolls-splits-and-dividends).",
    ),
    "Top level": (Config, "These stand above the first table."),
    "Each of `[contracts]`": (Contract, "See [accounts](../accounts.md#contracts-and-currencies)."),
    "`[[feed]]`": (FeedConfig, "See [feeds](../feeds.md)."),
    "`[feed.fields]`": (FieldPaths, "See [formats](../feeds.md#formats)."),
    "`[publish]`": (PublishConfig, "See [messages out](../wire.md)."),
    "`[storage]`": (StorageConfig, "See [storage](../storage.md)."),
    "`[[outlet]]`": (OutletConfig, "See [delivery](../delivery.md)."),
    "`[metrics]`": (MetricsConfig, "See [delivery](../delivery.md#metrics-and-health)."),
    "`[dashboard]`": (DashboardConfig, "See [the dashboard](../dashboard.md)."),
}


def paragraphs() -> Iterator[str]:
    yield "# Settings and keys"
    yield "[Configuration](../configuration.md) says how a file is laid out."
    yield "## `[[hedge]]`"
    own = [(code(names), meaning) for names, meaning in read(Hedge).names if names != ["settings"]]
    yield table(["Key", "Meaning"], own)
    for title, (options, about) in TABLES.items():
        yield from (f"## {title}", about)
        fields = [f for f in dataclasses.fields(options) if f.metadata["help"]]
        yield table(["Key", "Default", "Meaning", "Takes"], map(_row, fields))


def _row(field: dataclasses.Field[Any]) -> list[str]:
    """A help text ends with its default in brackets, where the field's own value does not say."""
    words, takes = field.metadata["help"], _takes(field)
    if stated := re.fullmatch(r"(.*) \(([^()]*)\)", words):
        words, default = stated.groups()
    else:
        default = _default(field, takes)
    return [code([field.name]), default, sentence(words), takes]


def _default(field: dataclasses.Field[Any], takes: str) -> str:
    value = field.default
    if value is dataclasses.MISSING:
        return "required" if field.default_factory is dataclasses.MISSING else ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if takes.startswith("a duration"):
            return f"{value / 86_400:g} d" if value >= 86_400 else f"{value:g} s"
        return f"{value / 1e9:g} GB" if takes.startswith("a size") else f"{value:,g}"
    return code([value]) if value else ""


def _takes(field: dataclasses.Field[Any]) -> str:
    """What its reader asks for when it refuses a value."""
    try:
        field.metadata["read"](object())
    except ValueError as error:
        asked = re.sub(r"; the nearest.*|: a number, or text.*|, not <.*", "", str(error))
        return re.sub(r"^(\S+ )?must (be )?", "", asked).replace("finite ", "")
    return ""
