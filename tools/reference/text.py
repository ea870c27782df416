"""Docstrings in, and Markdown out."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Docstring(NamedTuple):
    prose: str
    names: list[tuple[list[str], str]]  # of `Args:` or `Attributes:`; several may share a line
    returns: str
    example: str


def read(thing: Any) -> Docstring:
    text, prompt, example = inspect.cleandoc(thing.__doc__ or "").partition(">>>")
    prose, *rest = re.split(r"^(Args|Attributes|Returns):\n", text, flags=re.MULTILINE)
    sections = dict(zip(rest[::2], map(textwrap.dedent, rest[1::2]), strict=True))
    listed = sections.get("Args", "") + sections.get("Attributes", "")
    entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?=\S)", listed))
    names = [(group.split(", "), meaning) for group, _, meaning in entries if group]
    returns = " ".join(sections.get("Returns", "").split())
    return Docstring(prose.strip(), names, returns, prompt + example)


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in lines
    )
