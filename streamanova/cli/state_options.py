"""What the commands on a state directory share."""

import contextlib
import getpass
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from streamanova.model.errors import ConfigError

F = TypeVar("F", bound=Callable[..., Any])

_PLACE: Any = {
    "metavar": "STATE_DIR|CONFIG",
    "default": "state",
    "type": click.Path(path_type=Path),
}
state_argument = click.argument("path", **_PLACE)


def action_options(command: F) -> F:
    note = click.option("--note", default="", metavar="TEXT", help="Why, for the log and others.")
    return click.option("--state", "path", help="The service's (./state).", **_PLACE)(note(command))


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
