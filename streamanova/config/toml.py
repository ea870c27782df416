"""Writes values as TOML, for the commands that propose a configuration."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def to_toml(value: Any) -> str:
    """One value on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(to_toml, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{to_key(key)} = {to_toml(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    text = str(value.absolute() if isinstance(value, Path) else value)
    text = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text) + '"'


def to_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else to_toml(key)
