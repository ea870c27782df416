"""`streamanova watch`."""

from pathlib import Path

import click

from streamanova.cli.options import stop_at_signals
from streamanova.config import options as o
from streamanova.config.dashboard import DashboardConfig

_KEY_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("watch")
@click.argument("address", default="tcp://127.0.0.1:5556")
@click.option(
    "--hedge", "hedges", multiple=True, metavar="NAME", help="Only this one, in detail; repeatable."
)
@click.option("--details", is_flag=True, help="Also show ratios, errors, bounds and dropped ticks.")
@click.option("--once", is_flag=True, help="Print the whole book and stop.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 86_400, min_open=True),
    default=10.0,
    metavar="SECONDS",
    help="How long --once waits for the service (10).",
)
@click.option("--silent-after", metavar="VALUE", help="Silence of a feed that is a warning (10s).")
@click.option("--server-key", type=_KEY_FILE, help="CURVE: the service's public key file.")
@click.option("--secret-key", type=_KEY_FILE, help="CURVE: your own secret key file.")
@click.option("--snapshot", metavar="ADDRESS", help="The snapshot's address, through a tunnel.")
def command(
    address: str,
    hedges: tuple[str, ...],
    details: bool,
    once: bool,
    timeout: float,
    silent_after: str | None,
    server_key: Path | None,
    secret_key: Path | None,
    snapshot: str | None,
) -> None:
    """Show a running service in the terminal: the firm, its accounts, and hedges from the worst.

    ADDRESS is the service's [publish] address (tcp://127.0.0.1:5556), its port, or its
    configuration file. Without a terminal it prints plain lines. Ctrl-C ends it.
    """
    from streamanova.views.terminal.watch import show_once, watch
    from streamanova.wire.subscriber import Subscriber

    patience = o.build(DashboardConfig, {"silent_after": silent_after}).silent_after
    if address.lower().endswith(".toml"):
        from streamanova.config.service import load_config

        publish = load_config(address).publish
        address = publish.bind if publish else address
    details = details or bool(hedges)
    with Subscriber(
        address,
        hedges or None,
        server_key=server_key,
        secret_key=secret_key,
        snapshot=snapshot,
        statements=not hedges,
    ) as subscriber:
        if once:
            show_once(subscriber, timeout, silent_after=patience, details=details)
        else:
            watch(subscriber, stop=stop_at_signals(), silent_after=patience, details=details)
