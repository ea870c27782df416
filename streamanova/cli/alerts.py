"""`streamanova alerts`."""

import logging
import os
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamanova.cli.logs import start_logging
from streamanova.config.settings import SEVERITIES
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing, printable

if TYPE_CHECKING:
    from streamanova.model.messages import Alert


@click.command("alerts")
@click.argument(
    "path", metavar="STATE_DIR|CONFIG", default="state", type=click.Path(path_type=Path)
)
@click.option("--hedge", "hedges", multiple=True, metavar="NAME", help="Only this one; repeatable.")
@click.option("--kind", "kinds", multiple=True, metavar="KIND", help="Only this kind; repeatable.")
@click.option("--severity", type=click.Choice(SEVERITIES), default="info", help="At least this.")
@click.option("--since", metavar="TIME", help="From this ISO 8601 date or time on (UTC).")
@click.option("--open", "only_open", is_flag=True, help="Only those that are still firing.")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Only the last N.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
def command(
    path: Path,
    hedges: tuple[str, ...],
    kinds: tuple[str, ...],
    severity: str,
    since: str | None,
    only_open: bool,
    last: int | None,
    as_json: bool,
) -> None:
    """List the alerts that a service has raised, oldest first. The service may be running."""
    from streamanova.model.times import to_datetime, to_nanoseconds
    from streamanova.storage import alert_log
    from streamanova.wire.codec import encode

    start_logging(logging.WARNING, timed=False)
    start = to_datetime(max(to_nanoseconds(since), 0) if since else 0)
    seen: set[tuple[str, str]] = set()

    def logged() -> Iterator["Alert"]:
        for _, alert in alert_log.read(_alert_folder(path)):
            seen.add((alert.hedge, alert.kind))
            yield alert

    alerts = (
        alert
        for alert in logged()
        if (not hedges or alert.hedge in hedges)
        and (not kinds or alert.kind in kinds)
        and SEVERITIES.index(alert.severity) >= SEVERITIES.index(severity)
        and alert.time >= start
    )
    chosen = deque(alert_log.still_firing(alerts).values() if only_open else alerts, last)
    for alert in chosen:
        if as_json:
            sys.stdout.buffer.write(encode(alert) + b"\n")
        else:
            head = (
                f"{alert.time:%Y-%m-%dT%H:%M:%SZ}  {alert.id}  {alert.severity:8}  {alert.state:8}"
            )
            click.echo(printable(f"{head}  {alert.hedge or '-'}  {alert.kind}  {alert.message}"))
    if not seen:
        click.echo("No alerts.", err=True)
    elif not chosen:  # a misspelling must not pass for a quiet day
        names, words = (listing(sorted(set(column) - {""})) for column in zip(*seen, strict=True))
        click.echo(f"No alerts match. The log has the hedges {names}; kinds {words}.", err=True)


def _alert_folder(path: Path) -> Path:
    if os.path.isfile(path):
        from streamanova.config.service import load_config

        state_dir = load_config(path, service=False).state_dir
        if state_dir is None:
            raise ConfigError(f"{path} has no state_dir, so its service keeps no alerts")
        path = state_dir
    if not os.path.isdir(path / "alerts"):
        raise ConfigError(
            f"{path} is not the state_dir of a service that has run, or is closed to you"
        )
    return path / "alerts"
