"""`streamanova analyze`."""

import sys
from pathlib import Path
from typing import Any

import click

from streamanova.cli.inputs import InputCommand, analysis_of, input_options
from streamanova.model.text import printable


@click.command("analyze", cls=InputCommand)
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print each estimate and alert as JSON Lines. --statements adds those of accounts.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the estimates to a .csv or .parquet file, and the alerts beside it.",
)
@click.option("--statements", is_flag=True, help="Add the statements of accounts to --json and -o.")
@click.option("--details", is_flag=True, help="Also print the ratios, errors and their bounds.")
@click.option("--paper", is_flag=True, help="Also print the paper's estimators.")
@input_options
def command(
    as_json: bool, statements: bool, details: bool, paper: bool, output: Path | None, **inputs: Any
) -> None:
    """Estimate hedging error from files of ticks, or from a service's state directory.

    It says first whether each position is all right, what it cost, and what to trade.

    A FILE may be CSV, TSV, JSON Lines or Parquet, compressed or not; a folder of them; SYMBOL=FILE;
    or - for standard input. A duration is seconds, or text such as 2m30s.

    \b
    One pair, and what would improve it:
        streamanova analyze ticks.csv --hedge AAA:ETF --tolerance 0.05
        streamanova analyze ticks.csv --hedge AAA:ETF --candidates all
    All that an account holds, hedged with ES:
        streamanova analyze ticks.csv --fills fills.csv --hedge '*:ES'
    A firm, and what a service saw:
        streamanova analyze days/ --fills fills.csv --config firm.toml
        streamanova analyze state/
    """
    exporter = None
    if output:
        from streamanova.analysis.export import Exporter

        # It checks the paths before any work.
        exporter = Exporter(output, [*inputs["files"], *inputs["fills"]], statements)
    findings = analysis_of(inputs).find(
        finals_only=not (as_json or output), statements=statements or not as_json
    )
    if exporter:
        with exporter:
            exporter.write(findings.messages)
        *others, last = map(str, exporter.paths.values())
        click.echo(printable(f"Wrote {', '.join(others)} and {last}"), err=True)
    if as_json:
        from streamanova.views.wording import dropped
        from streamanova.wire.codec import encode

        sys.stdout.buffer.writelines(encode(message) + b"\n" for message in findings.messages)
        sys.stdout.flush()
        if findings.dropped:
            click.echo(f"dropped: {dropped(findings.dropped)}", err=True)
    else:
        from streamanova.analysis.job import is_in_summary
        from streamanova.views.terminal.summary import show_summary

        result = findings.to_result(filter(is_in_summary, findings.messages))
        show_summary(result, details=details, paper=paper)
