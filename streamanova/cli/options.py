"""Flags that several commands share: for files of ticks, a cluster and a state directory."""

import contextlib
import dataclasses
import getpass
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamanova.config.files import FileOptions
from streamanova.config.options import show
from streamanova.model.errors import ConfigError

F = TypeVar("F", bound=Callable[..., Any])

_FILE_FIELDS = dataclasses.fields(FileOptions)
_WORKERS = click.option(
    "--workers",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Split the hedges over N Dask workers on this machine; with --scheduler, into N parts.",
)
_SCHEDULER = click.option(
    "--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
)
_STATE_PATH: Any = {
    "metavar": "STATE_DIR|CONFIG",
    "default": "state",
    "type": click.Path(path_type=Path),
}
state_argument = click.argument("path", **_STATE_PATH)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def file_options(command: F) -> F:
    """Add a flag for each field of FileOptions."""
    for field in reversed(_FILE_FIELDS):
        words = field.metadata["help"]
        described = f"{words[0].upper()}{words[1:]}."
        if field.default is False:
            add = click.option(_flag(field.name), is_flag=True, help=described)
        else:
            metavar = field.name.rpartition("_")[2].upper()
            add = click.option(_flag(field.name), metavar=metavar, help=described)
        command = add(command)
    return command


def take_file_options(params: dict[str, Any]) -> FileOptions:
    """Remove the flags that `file_options` added from `params`, and check them."""
    values = {}
    for field in _FILE_FIELDS:
        value = params.pop(field.name, None)
        try:
            if value is not None:
                values[field.name] = field.metadata["read"](value)
        except ValueError as error:
            raise ConfigError(f"{_flag(field.name)} {show(value)} {error}") from None
    return FileOptions(**values)


def cluster_options(command: F) -> F:
    """Add `--workers` and `--scheduler`."""
    return _WORKERS(_SCHEDULER(command))


def action_options(command: F) -> F:
    note = click.option("--note", default="", metavar="TEXT", help="Why, for the log and others.")
    return click.option("--state", "path", help="The service's (./state).", **_STATE_PATH)(
        note(command)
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


def user() -> str:
    with contextlib.suppress(KeyError, OSError):
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return ""
