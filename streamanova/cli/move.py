"""`streamanova move`."""

from pathlib import Path

import click

from streamanova.cli.options import state_argument, state_dir_of
from streamanova.model.errors import ConfigError
from streamanova.model.text import printable


@click.command("move")
@state_argument
@click.option("--shards", type=click.IntRange(1, 10_000), metavar="N", help="To this many shards.")
@click.option("--single", is_flag=True, help="To a service of one process.")
def command(path: Path, shards: int | None, single: bool) -> None:
    """Deal a stopped service's state to another number of shards, or to one process.

    Sums, positions, open alerts, the archive and the alert log are all kept.

    \b
        streamanova move desk.toml --shards 4 && streamanova run desk.toml --workers 4
    """
    from streamanova.service.moving import move

    if single == (shards is not None):
        raise ConfigError("give either --shards N or --single")
    old = move(state_dir_of(path), shards)
    how = f"with --workers {shards}" if shards else "without --workers"
    click.echo(printable(f"Moved. Run it {how}. The old journals are in {old}."))
