"""The flags of every command that reads files of ticks."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import click

from streamanova.config.files import FileOptions
from streamanova.config.options import show
from streamanova.model.errors import ConfigError

F = TypeVar("F", bound=Callable[..., Any])

_FIELDS = dataclasses.fields(FileOptions)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def file_options(command: F) -> F:
    """Add a flag for each field of FileOptions."""
    for field in reversed(_FIELDS):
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
    for field in _FIELDS:
        value = params.pop(field.name, None)
        try:
            if value is not None:
                values[field.name] = field.metadata["read"](value)
        except ValueError as error:
            raise ConfigError(f"{_flag(field.name)} {show(value)} {error}") from None
    return FileOptions(**values)
