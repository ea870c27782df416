"""`streamanova demo`."""

import click


@click.command("demo")
@click.option("--web", is_flag=True, help="Also open the dashboard, and stay until Ctrl-C.")
@click.option(
    "--speed",
    type=click.FloatRange(1, 1e6),
    default=2000.0,
    metavar="FACTOR",
    help="Seconds of market time in one of wall time (2000).",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Which simulated day (0).")
def command(web: bool, speed: float, seed: int) -> None:
    """Run a simulated trading day through a feed, the service and a live view, on real sockets.

    A call hedged with its stock is perfect and stays quiet. Of three other hedges, one breaks at
    midday, one is lifted by a fill in the afternoon, and one lacks an instrument, which is named.
    A book of options shows its Greeks and its P&L by cause. A firm stands above them all.
    """
    import logging

    from streamanova.cli.demo_day import run_demo
    from streamanova.cli.logs import start_logging

    start_logging(logging.ERROR)
    logging.getLogger("streamanova.service.outputs").disabled = True  # the view shows the alerts
    run_demo(speed, seed, web)
