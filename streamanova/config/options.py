"""Checked options. A dataclass of `option` fields is a table of a configuration file.

Every reader also takes text, so a value means the same in Python, in TOML and as a flag.
"""

import contextlib
import dataclasses
import functools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar

from streamanova.model.errors import ConfigError
from streamanova.model.text import nearest

T = TypeVar("T")
# Returns the value in its one stored form, or raises ValueError("must be ...").
Reader = Callable[[Any], Any]
REQUIRED: Any = dataclasses.MISSING

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_DURATION_PART = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(us|ms|sec|min|s|m|h|d)")
_BYTES = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12}


def option(default: Any, read: Reader, help: str) -> Any:
    """A dataclass field that `build` checks. A callable default is a factory."""
    metadata = {"read": read, "help": help}
    if callable(default):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` before the message of any ConfigError."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"{where}: {error}" if where else str(error)) from None


def checked(key: str, value: Any, read: Reader) -> Any:
    try:
        return read(value)
    except ConfigError:
        raise
    except ValueError as error:
        raise ConfigError(f"{key} = {show(value)} {error}") from None


@functools.cache
def _readers(kind: Any) -> dict[str, Reader]:
    return {field.name: field.metadata["read"] for field in dataclasses.fields(kind)}


def check(kind: Any, table: Any, where: str = "", others: Iterable[str] = ()) -> dict[str, Any]:
    """The values of `table`, read as the options of dataclass `kind`. None means not set."""
    readers, values = _readers(kind), {}
    with located(where):
        if not isinstance(table, Mapping):
            raise ConfigError(f"must be a table of keys and values, not {show(table)}")
        for key, value in table.items():
            if key not in readers:
                hint = nearest(str(key), [*readers, *others])
                raise ConfigError(
                    f"unknown key {show(key)} = {show(value)}; the nearest is {hint!r}"
                )
            if value is not None:
                values[key] = checked(key, value, readers[key])
    return values


def build(kind: type[T], table: Any, where: str = "") -> T:
    """Make `kind` from `table`. Its `__post_init__` may raise ConfigError across keys."""
    with located(where):
        values = check(kind, table)
        for field in dataclasses.fields(kind):  # type: ignore[arg-type]
            needed = field.default is REQUIRED and field.default_factory is REQUIRED
            if needed and field.name not in values:
                raise ConfigError(f"{field.name!r} is missing: {field.metadata['help']}")
        return kind(**values)


def show(value: Any) -> str:
    shown = repr(value)
    return shown if len(shown) <= 80 else shown[:77] + "..."


def _as_float(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def number(low: float = -math.inf, high: float = math.inf, *, ends: str = "[]") -> Reader:
    """A finite number in a range. `ends` is `[]`, `(]`, `[)` or `()`."""
    limits = [
        f"{'at least' if ends[0] == '[' else 'above'} {low:g}" if low > -math.inf else "",
        f"{'at most' if ends[1] == ']' else 'below'} {high:g}" if high < math.inf else "",
    ]
    allowed = f"must be a finite number {' and '.join(filter(None, limits))}".strip()

    def read(value: Any) -> float:
        x = _as_float(value)
        if isinstance(value, str) and "," in value:
            raise ValueError("must be a number without commas, such as 20000 or 0.05")
        on_open_end = (x == low and ends[0] == "(") or (x == high and ends[1] == ")")
        if not (math.isfinite(x) and low <= x <= high) or on_open_end:
            raise ValueError(allowed)
        return x

    return read


def whole(low: int, high: int) -> Reader:
    def read(value: Any) -> int:
        x = _as_float(value)
        if not (low <= x <= high and x.is_integer()):
            raise ValueError(f"must be a whole number from {low:,} to {high:,}")
        return int(x)

    return read


def seconds(value: Any) -> float:
    """A duration in seconds, from a number, a timedelta or text such as `2m30s`; else NaN."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return float(value.astype("timedelta64[ns]").astype("int64")) / 1e9
    if not isinstance(value, str) or not math.isnan(_as_float(value)):
        return _as_float(value)
    text, total, position = value.strip().lower(), 0.0, 0
    while part := _DURATION_PART.match(text, position):
        total, position = total + float(part[1]) * _SECONDS[part[2]], part.end()
    return total if text and position == len(text) else math.nan


def duration(low: float, high: float) -> Reader:
    def read(value: Any) -> float:
        length = seconds(value)
        if not low <= length <= high:
            raise ValueError(
                f"must be a duration from {low:g} to {high:,.0f} seconds: "
                'a number, or text such as "2m30s"'
            )
        return length

    return read


def size(low: int) -> Reader:
    """A number of bytes, or text such as `500MB`."""

    def read(value: Any) -> int:
        parts = re.fullmatch(r"(\d{1,18}(?:\.\d+)?)\s*([kmgt]?b|)", str(value).strip().lower())
        count = int(float(parts[1]) * _BYTES[parts[2]]) if parts else -1
        if count < low:
            raise ValueError(f'must be a size of at least {low:,} bytes, such as "500MB"')
        return count

    return read


def flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "on", "yes", "false", "off", "no"):
        raise ValueError("must be true or false")
    return word in ("true", "on", "yes")


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be text in quotes, and not empty")
    return value


def texts(value: Any) -> tuple[str, ...]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple | set) or not all(isinstance(i, str) for i in items):
        raise ValueError("must be text, or a list of texts")
    return tuple(items)


def path(value: Any) -> Path:
    return Path(text(value))


def paths(value: Any) -> tuple[Path, ...]:
    return tuple(map(path, texts(value)))


def variable(key: str) -> Reader:
    def read(value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z_]\w*", value, re.ASCII):
            # A ConfigError is shown without the value, which may be the secret itself.
            raise ConfigError(f"{key} must be the name of an environment variable, not its value")
        return value

    return read


def choice(*allowed: str) -> Reader:
    def read(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in allowed:
            raise ValueError(
                f"must be one of {', '.join(allowed)}; the nearest is {nearest(word, allowed)!r}"
            )
        return word

    return read


def time_zone(value: Any) -> str:
    """The name of an IANA time zone, in its proper spelling."""
    import zoneinfo

    name = text(value).strip()
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = nearest(name, sorted(zoneinfo.available_timezones()))
        if hint and hint.lower() == name.lower():
            return hint
        raise ValueError(f"must name a time zone; the nearest is {hint!r}") from None
    return name


def zmq_address(value: Any) -> str:
    """A ZeroMQ address. A bare port is on loopback."""
    address = str(value).strip() if isinstance(value, str | int) else ""
    if address.isdecimal():
        address = f"127.0.0.1:{address}"
    if "://" not in address:
        address = f"tcp://{address}"
    tcp = re.fullmatch(r"tcp://[\w.*:\[\]%;-]+:(\d{1,5}|\*)", address, re.ASCII)
    if not (tcp[1] == "*" or int(tcp[1]) < 2**16 if tcp else re.fullmatch(r"ipc://.+", address)):
        raise ValueError('must be an address such as "tcp://127.0.0.1:5555" or "ipc://path"')
    return address


def http_address(value: Any) -> tuple[str, int]:
    """`host:port` for an HTTP server. A bare port is on loopback, and port 0 is any free one."""
    parts = re.fullmatch(r"(?:http://)?(?:\[?([\w.:-]+?)\]?:)?(\d{1,5})/?", str(value), re.ASCII)
    if not parts or int(parts[2]) >= 2**16:
        raise ValueError('must be a port, or an address such as "127.0.0.1:8050"')
    return parts[1] or "127.0.0.1", int(parts[2])


def table(kind: type, name: str) -> Reader:
    """A `[name]` table."""
    return lambda value: build(kind, value, f"[{name}]")


def tables(make: Callable[[Any, str], Any], name: str) -> Reader:
    """`[[name]]` tables, each made by `make(table, where)`. A lone `[name]` counts as one."""

    def read(value: Any) -> tuple[Any, ...]:
        items = value if isinstance(value, list) else [value]
        return tuple(make(item, f"[[{name}]] {i}") for i, item in enumerate(items, 1))

    return read


def no_token(value: Any) -> None:
    """Refuse a secret. A ConfigError is shown without the value."""
    raise ConfigError("a token does not go in this file: name its variable with token_env")
