"""What several commands share: their flags, the state directory, and the signals to stop."""

import contextlib
import dataclasses
import getpass
import os
import signal
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamanova.config import options as o
from streamanova.config.files import FileOptions
from streamanova.model.errors import ConfigError

F = TypeVar("F", bound=Callable[..., Any])

_FILE_FIELDS = dataclasses.fields(FileOptions)
_STATE_PATH: Any = {
    "metavar": "STATE_DIR|CONFIG",
    "default": "state",
    "type": click.Path(path_type=Path),
}


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """One decorator that adds all these options, in this order."""

    def add_all(command: F) -> F:
        for add in reversed(options):
            command = add(command)
        return command

    return add_all


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def field_options(
    fields: Iterable[dataclasses.Field[Any]], metavar: str | None = "VALUE"
) -> Callable[[F], F]:
    """Add a flag for each of these options. With no `metavar`, each takes its name's last word."""

    def flag_of(field: dataclasses.Field[Any]) -> Callable[[F], F]:
        flag, words = _flag(field.name), field.metadata["help"]
        words = words[0].upper() + words[1:]
        if field.default is True:
            return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=f"{words} (on).")
        if field.metadata["read"] is o.flag:
            return click.option(flag, is_flag=True, default=None, help=f"{words}.")
        if isinstance(field.default, float) and f"({field.default:g}" not in words:
            words += f" ({field.default:g})"
        value = metavar or field.name.rpartition("_")[2].upper()
        return click.option(flag, metavar=value, help=f"{words}.")

    return together(*(flag_of(field) for field in fields if field.metadata["help"]))


def read_flag(flag: str, value: Any, read: o.Reader) -> Any:
    try:
        return read(value)
    except ValueError as error:
        raise ConfigError(f"{flag} {o.show(value)} {error}") from None


def take_file_options(params: dict[str, Any]) -> FileOptions:
    """Remove the flags that `file_options` added from `params`, and check them."""
    values = {}
    for field in _FILE_FIELDS:
        if (value := params.pop(field.name, None)) is not None:
            values[field.name] = read_flag(_flag(field.name), value, field.metadata["read"])
    return FileOptions(**values)


file_options = field_options(_FILE_FIELDS, metavar=None)
cluster_options = together(
    click.option(
        "--workers",
        type=click.IntRange(1, 4096),
        metavar="N",
        help="Split the hedges over N Dask workers on this machine; with --scheduler, in N parts.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
)
state_argument = click.argument("path", **_STATE_PATH)
action_options = together(
    click.option("--state", "path", help="The service's (./state).", **_STATE_PATH),
    click.option("--note", default="", metavar="TEXT", help="Why, for the log and others."),
)


def state_dir_of(path: Path) -> Path:
    """The directory itself, or the one that a configuration names."""
    from streamanova.storage import state_summary

    if os.path.isfile(path):
        from streamanova.config.service import load_config

        state_dir = load_config(path, service=False).state_dir
        if state_dir is None:
            raise ConfigError(
                f"{path} has no state_dir, so its service keeps no alerts or sessions"
            )
        path = state_dir
    state_summary.check_is_state(path)
    return path


def stop_at_signals() -> threading.Event:
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        # Not `stop.set()` here: the interrupted code may be holding the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def user() -> str:
    with contextlib.suppress(KeyError, OSError):
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return ""
