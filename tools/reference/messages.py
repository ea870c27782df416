"""Every field of the messages, from their classes."""

import typing
from collections.abc import Iterator
from typing import Any, Literal

from msgspec import Struct

from streamanova.model.messages import Alert, Estimate, Heartbeat, Snapshot, Statement
from tools.reference.text import code, read, table


def classes() -> list[Any]:
    """The messages, each followed by the groups of fields within it."""
    found: dict[Any, None] = {}

    def visit(struct: Any) -> None:
        found[struct] = None
        for hint in typing.get_type_hints(struct).values():
            for inner in _within(hint):
                if isinstance(inner, type) and issubclass(inner, Struct):
                    visit(inner)

    for message in Estimate, Alert, Statement, Heartbeat, Snapshot:
        visit(message)
    return list(found)


def paragraphs() -> Iterator[str]:
    yield "# Message fields"
    yield (
        "These are the keys [on the wire](../wire.md), and the attributes in Python. What is not\n"
        "known is null, or `None`. Variations are in squared units of the target's price, so show\n"
        "people their square roots."
    )
    for struct in classes():
        doc, hints = read(struct), typing.get_type_hints(struct)
        rows = [(code(names), meaning + _more(names, hints)) for names, meaning in doc.names]
        yield from (f"## {struct.__name__}", doc.prose, table(["Key", "Meaning"], rows))


def _within(hint: Any) -> Iterator[Any]:
    yield hint
    for inner in typing.get_args(hint):
        yield from _within(inner)


def _more(names: list[str], hints: dict[str, Any]) -> str:
    """The words that a field may be, or a link to its own fields."""
    said = ""
    for name in names:
        for hint in _within(hints[name]):
            if typing.get_origin(hint) is Literal:
                said += f" `{name}` is one of {code(typing.get_args(hint))}."
            elif isinstance(hint, type) and issubclass(hint, Struct):
                said += f" See [{hint.__name__}](#{hint.__name__.lower()})."
    return said
