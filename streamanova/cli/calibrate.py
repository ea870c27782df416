"""`streamanova calibrate`."""

import sys
from typing import Any

import click

from streamanova.cli.inputs import InputCommand, analysis_of, input_options


@click.command("calibrate", cls=InputCommand)
@click.option(
    "--last",
    type=click.IntRange(1),
    default=20,
    show_default=True,
    metavar="N",
    help="Use the last so many sessions.",
)
@input_options
def command(last: int, **inputs: Any) -> None:
    """Propose limits at which ordinary days are quiet, from files or a state directory.

    It prints a configuration. Each hedge has a tolerance, budget, loss_limit, stale_after, max_gap
    and horizon; one that you give as a flag is kept. Each account and group has a budget and a
    loss_limit.

    \b
        streamanova calibrate days/ --hedge AAA:ETF --quantity 20000 > hedges.toml
        streamanova calibrate state/
    """
    configuration = analysis_of(inputs).calibrate(last)
    sys.stdout.buffer.write(configuration.encode())  # TOML is UTF-8 everywhere
