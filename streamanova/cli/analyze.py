"""`streamanova analyze`."""

import sys
from pathlib import Path
from typing import Any

import click

from streamanova.cli.inputs import find, input_options
from streamanova.model.messages import Estimate
from streamanova.model.text import printable


@click.command("analyze")
@click.option("--json", "as_json", is_flag=True, help="Print every message as JSON Lines.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the estimates to a .csv or .parquet file, and the alerts beside it.",
)
@click.option("--paper", is_flag=True, help="Also print the paper's estimators.")
@input_options
def command(as_json: bool, paper: bool, output: Path | None, **inputs: Any) -> None:
    """Estimate hedging error from files of ticks, or from a service's state directory.

    It says first whether each position is all right, what it cost, and what to trade.

    A FILE may be CSV, TSV, JSON Lines or Parquet, compressed or not; a folder of them; SYMBOL=FILE;
    or - for standard input. A duration is seconds, or text such as 2m30s.

    \b
        streamanova analyze ticks.csv.gz --hedge AAA:ETF --tolerance 0.05
        streamanova analyze state/
    """
    exporter = None
    if output:
        from streamanova.analysis.export import Exporter

        exporter = Exporter(output, inputs=inputs["files"])  # it checks the path before any work
    findings = find(finals_only=not (as_json or output), **inputs)
    if exporter:
        with exporter:
            exporter.write(findings.messages)
        click.echo(printable(f"Wrote {output} and {exporter.alerts_path}"), err=True)
    if as_json:
        from streamanova.views.wording import dropped
        from streamanova.wire.codec import encode

        sys.stdout.buffer.writelines(encode(message) + b"\n" for message in findings.messages)
        sys.stdout.flush()
        if findings.dropped:
            click.echo(f"dropped: {dropped(findings.dropped)}", err=True)
    else:
        from streamanova.analysis.input_warnings import mostly_dropped
        from streamanova.analysis.result import Result
        from streamanova.views.terminal.summary import show_summary

        kept = (
            m for m in findings.messages if not isinstance(m, Estimate) or m.final or not m.time
        )
        result = Result.of(kept, findings.hedges, findings.dropped, mostly_dropped(findings))
        show_summary(result, paper=paper)
