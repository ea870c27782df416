"""`streamanova alerts`."""

import sys
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamanova.cli.options import state_argument, state_dir_of
from streamanova.config.settings import SEVERITIES
from streamanova.model.text import listing, printable

if TYPE_CHECKING:
    from streamanova.model.messages import Action, Alert


@click.command("alerts")
@state_argument
@click.option(
    "--hedge",
    "hedges",
    multiple=True,
    metavar="NAME",
    help="Only this hedge or account; repeatable.",
)
@click.option("--kind", "kinds", multiple=True, metavar="KIND", help="Only this kind; repeatable.")
@click.option("--severity", type=click.Choice(SEVERITIES), default="info", help="At least this.")
@click.option("--since", metavar="TIME", help="From this ISO 8601 date or time on (UTC).")
@click.option("--open", "only_open", is_flag=True, help="Only those that are still firing.")
@click.option("--last", type=click.IntRange(1), metavar="N", help="Only the last N.")
@click.option("--actions", "only_actions", is_flag=True, help="List acks and mutes instead.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
def command(
    path: Path,
    hedges: tuple[str, ...],
    kinds: tuple[str, ...],
    severity: str,
    since: str | None,
    only_open: bool,
    last: int | None,
    only_actions: bool,
    as_json: bool,
) -> None:
    """List the alerts that a service has raised, oldest first. The service may be running."""
    from streamanova.model.actions import action_on, in_force
    from streamanova.model.times import to_datetime, to_nanoseconds
    from streamanova.storage import actions, alert_log, state_summary
    from streamanova.wire.codec import encode

    start = to_datetime(max(to_nanoseconds(since), 0) if since else 0)
    state_dir = state_dir_of(path)
    done = actions.read(state_dir)
    if only_actions:
        wanted = (
            action
            for action in done
            if (not hedges or action.hedge in hedges)
            and (not kinds or action.kind in kinds)
            and action.time >= start
        )
        if only_open:
            current = in_force(done, state_summary.read(state_dir).firing, datetime.now(UTC))
            wanted = (action for action in wanted if action in current)
        _list_actions(deque(wanted, last), as_json)
        return
    seen: set[tuple[str, str]] = set()

    def logged() -> Iterator["Alert"]:
        if only_open:
            source = iter(state_summary.read(state_dir).firing.values())
        else:
            source = (alert for _, alert in alert_log.read(state_dir / "alerts"))
        for alert in source:
            seen.add((alert.hedge or alert.account or "", alert.kind))
            yield alert

    alerts = (
        alert
        for alert in logged()
        if (not hedges or (alert.hedge or alert.account) in hedges)
        and (not kinds or alert.kind in kinds)
        and SEVERITIES.index(alert.severity) >= SEVERITIES.index(severity)
        and alert.time >= start
    )
    chosen = deque(alerts, last)
    acks = {id_: action for action in done for id_ in action.alerts}
    mutes = in_force(done, (), datetime.now(UTC)) if only_open else []
    for alert in chosen:
        if as_json:
            sys.stdout.buffer.write(encode(alert) + b"\n")
            continue
        ack = acks.get(alert.id) if alert.state == "firing" else None
        marks = [action.describe() for action in (action_on(alert, mutes), ack) if action]
        marks = ["muted", *marks] if alert.muted and not action_on(alert, mutes) else marks
        head = f"{alert.time:%Y-%m-%dT%H:%M:%SZ}  {alert.id}  {alert.severity:8}  {alert.state:8}"
        labels = "".join(f"[{mark}] " for mark in marks)
        about = f"{alert.hedge or alert.account or '-'}  {alert.kind}  {labels}"
        click.echo(printable(f"{head}  {about}{alert.full_text}"))
    if not seen:
        click.echo("No alerts are firing." if only_open else "No alerts.", err=True)
    elif not chosen:  # a misspelling must not pass for a quiet day
        names, words = (listing(sorted(set(column) - {""})) for column in zip(*seen, strict=True))
        where = "Those that are firing have" if only_open else "The log has"
        click.echo(f"No alerts match. {where} the hedges {names}; kinds {words}.", err=True)


def _list_actions(actions: Sequence["Action"], as_json: bool) -> None:
    import msgspec

    for action in actions:
        if as_json:
            sys.stdout.buffer.write(msgspec.json.encode(action) + b"\n")
        else:
            click.echo(f"{action.time:%Y-%m-%dT%H:%M:%SZ}  {action.subject}: {action.describe()}")
    if not actions:
        click.echo("No acks or mutes.", err=True)
