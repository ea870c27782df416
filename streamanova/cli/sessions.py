"""`streamanova sessions`."""

import sys
from pathlib import Path

import click

from streamanova.cli.options import state_argument, state_dir_of
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing


@click.command("sessions")
@state_argument
@click.option("--hedge", "hedges", multiple=True, metavar="NAME", help="Only this one; repeatable.")
@click.option("--date", metavar="DATE", help="Only this date, such as 2026-01-05.")
@click.option("--since", metavar="DATE", help="From this date on.")
@click.option("--until", metavar="DATE", help="Up to and with this date.")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Each hedge's last N dates.")
@click.option("--json", "as_json", is_flag=True, help="Print the final estimates as JSON Lines.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the final estimates as CSV.")
def command(
    path: Path,
    hedges: tuple[str, ...],
    date: str | None,
    since: str | None,
    until: str | None,
    last: int | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    """List the sessions that a service has closed, oldest first. The service may be running."""
    from streamanova.analysis.sessions import select
    from streamanova.storage.archive import Archive

    if as_json and as_csv:
        raise ConfigError("give either --json or --csv")
    if date and (since or until):
        raise ConfigError("give either --date, or --since and --until")
    chosen = select(hedges, date or since, date or until, last)
    archive = Archive(state_dir_of(path))
    finals = archive.finals(chosen, usual=not (as_json or as_csv))
    if as_json:
        from streamanova.wire.codec import encode

        sys.stdout.buffer.writelines(encode(final) + b"\n" for final in finals)
    elif as_csv:
        from streamanova.analysis.export import csv_of

        sys.stdout.buffer.write(csv_of(finals))
    elif finals:
        from streamanova.views.terminal.sessions import show_sessions

        days = {final.session for final in finals if final.health in ("warning", "critical")}
        show_sessions(finals, {day: archive.alerts(select(hedges, day, day)) for day in days})
    if not (dates := archive.dates()):
        click.echo("No session has closed yet.", err=True)
    elif not finals or set(hedges) - {final.hedge for final in finals}:  # as a misspelling would
        held = listing(
            sorted({final.hedge for final in archive.brief_finals(select(since=dates[-1]))})
        )
        wrong = listing(sorted(set(hedges) - {final.hedge for final in finals}))
        click.echo(
            f"No sessions match{f' for {wrong}' if hedges else ''}. The archive runs from "
            f"{dates[0]} to {dates[-1]}, when it has the hedges {held}.",
            err=True,
        )
