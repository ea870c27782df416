"""`streamanova ack`."""

from pathlib import Path

import click

from streamanova.cli.options import action_options, state_dir_of, user


@click.command("ack")
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@action_options
def command(ids: tuple[str, ...], path: Path, note: str) -> None:
    """Say that firing alerts have been seen. Every view shows it until they resolve.

    `streamanova alerts --open` lists the ids, and the start of one will do.

    \b
        streamanova ack 3f9a --state desk.toml --note "rehedging now"
    """
    from streamanova.storage import actions

    action = actions.acknowledge(state_dir_of(path), ids, note, user())
    click.echo(f"{action.subject}: {action.describe()}")
