"""The layouts of stored files and of packed ticks, from the modules that read and write them."""

import importlib
import inspect
from collections.abc import Iterator

_MODULES = {
    "Packed ticks": "feeds.formats.packed",
    "Journal": "storage.records",
    "Checkpoint": "storage.checkpoints",
    "Alert log": "storage.alert_log",
    "Action": "storage.actions",
    "Pending": "storage.pending",
    "Archive": "storage.archive",
}


def paragraphs() -> Iterator[str]:
    yield "# Formats"
    yield (
        "Numbers are little-endian, and checksums CRC-32. `tests/fixtures` has a sample of each"
        " version\nthat a release has [stored](../storage.md)."
    )
    for title, name in _MODULES.items():
        text = inspect.getdoc(importlib.import_module(f"streamanova.{name}"))
        yield from (f"## {title}", f"```text\n{text}\n```")
