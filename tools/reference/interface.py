"""Every public name, from its docstring."""

import inspect
from collections.abc import Iterator
from typing import Any

from msgspec import Struct

import streamanova
from tools.reference.text import code, read, table


def members(thing: Any) -> dict[str, Any]:
    """A class's own public methods and properties."""
    own = vars(thing).items() if inspect.isclass(thing) else ()
    return {
        name: getattr(thing, name)
        for name, member in own
        if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property))
    }


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Without their types, which the docstring gives in words."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    given = inspect.signature(thing).parameters.values()
    return [each.replace(annotation=each.empty) for each in given if each.name != "self"]


def paragraphs() -> Iterator[str]:
    yield "# The Python interface"
    yield "These are the names in `streamanova.__all__`. [Python](../python.md) is the guide."
    for name in sorted(streamanova.__all__, key=str.lower):
        thing = getattr(streamanova, name)
        yield f"## {name}"
        if inspect.isclass(thing) and issubclass(thing, Struct):
            yield f"A message: see [its fields](messages.md#{name.lower()})."
            continue
        yield from _describe(name, thing)
        own = members(thing)
        if properties := [(code([n]), m) for n, m in own.items() if isinstance(m, property)]:
            rows = [(n, " ".join(read(member).prose.split())) for n, member in properties]
            yield table(["Property", "Meaning"], rows)
        for method, member in own.items():
            if not isinstance(member, property):
                yield f"### {name}.{method}"
                yield from _describe(method, member)


def _describe(name: str, thing: Any) -> Iterator[str]:
    doc = read(thing)
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield f"`{name}{inspect.Signature(parameters(thing))}`"
    yield doc.prose
    if doc.names:
        yield "\n".join(f"- {code(names)}: {meaning}" for names, meaning in doc.names)
    if doc.returns:
        yield f"Returns: {doc.returns}"
    yield f"```python\n{doc.example}\n```"
