"""`streamanova calibrate`."""

import sys
from typing import Any

import click

from streamanova.cli.inputs import input_options, prepare_job


@click.command("calibrate")
@click.option(
    "--last",
    type=click.IntRange(1),
    default=20,
    show_default=True,
    metavar="N",
    help="Use each hedge's last so many sessions.",
)
@input_options
def command(last: int, **inputs: Any) -> None:
    """Propose limits at which ordinary days are quiet, from files or a state directory.

    It prints a [[hedge]] table for each hedge, with a tolerance, budget, loss_limit, stale_after,
    max_gap and horizon. One that you give as a flag is kept.

    \b
        streamanova calibrate days/ --hedge AAA:ETF --quantity 20000 > hedges.toml
        streamanova calibrate state/
    """
    with prepare_job(inputs, rereads=True) as (job, run):
        from streamanova.analysis.calibration import as_configuration, propose

        proposals = propose(job, run, last)
    sys.stdout.buffer.write(as_configuration(proposals).encode())  # TOML is UTF-8 everywhere
