"""`--workers` and `--scheduler`, which `analyze`, `report` and `run` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

_WORKERS = click.option(
    "--workers",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Split the hedges over N Dask workers on this machine; with --scheduler, into N parts.",
)
_SCHEDULER = click.option(
    "--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
)


def cluster_options(command: F) -> F:
    return _WORKERS(_SCHEDULER(command))
