"""`streamanova mute`."""

from pathlib import Path

import click

from streamanova.cli.options import action_options, read_flag, state_dir_of, user
from streamanova.config import options as o
from streamanova.model.errors import ConfigError


@click.command("mute")
@click.argument("hedge", required=False)
@click.option("--kind", metavar="KIND", help="Alerts of this kind, such as stale_feed.")
@click.option("--group", metavar="GROUP", help="Alerts with this cause, such as silent:ETF.")
@click.option("--for", "length", metavar="DURATION", help="How long, such as 30m, 1h or 2d.")
@click.option("--end", is_flag=True, help="End the mute that was set with the same names.")
@action_options
def command(
    hedge: str | None,
    kind: str | None,
    group: str | None,
    length: str | None,
    end: bool,
    path: Path,
    note: str,
) -> None:
    """Keep new alerts from the outlets for a while. They are still logged and shown.

    It covers the alerts that match all that is given. One that is still firing when the mute ends
    is sent then. `streamanova alerts --actions` lists the mutes.

    \b
        streamanova mute AAA:ETF --for 1h --note "halted"
        streamanova mute --kind stale_feed --for 30m --state desk.toml
        streamanova mute AAA:ETF --end
    """
    from streamanova.model.kinds import KINDS
    from streamanova.storage import actions, state_summary

    if end == (length is not None):
        raise ConfigError("give either --for, such as --for 1h, or --end")
    state_dir = state_dir_of(path)
    found = state_summary.read(state_dir)
    if hedge and hedge not in (found.hedges or ()):  # it may be a kind or a group
        groups = {action.group for action in actions.read(state_dir)}
        groups |= {alert.group for alert in found.firing.values()}
        if hedge in KINDS and not kind:
            hedge, kind = None, hedge
        elif not group and hedge in groups:
            hedge, group = None, hedge
    if end:
        action = actions.unmute(state_dir, hedge, kind, group, note, user())
    else:
        seconds = read_flag("--for", length, o.duration(0.001, actions.LONGEST_MUTE))
        action = actions.mute(state_dir, seconds, hedge, kind, group, note, user())
    click.echo(f"{action.subject}: {action.describe()}")
    already_sent = [a for a in found.firing.values() if action.covers(a) and not a.muted]
    if already_sent and not end:
        click.echo(
            f"{len(already_sent):,} already firing: outlets follow those to their end.", err=True
        )
