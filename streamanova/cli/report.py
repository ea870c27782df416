"""`streamanova report`."""

from pathlib import Path
from typing import Any

import click

from streamanova.cli.inputs import input_options, load_result
from streamanova.model.errors import ConfigError
from streamanova.model.text import printable


@click.command("report")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="report.html",
    show_default=True,
    help="The page to write.",
)
@click.option("--date", metavar="DATE", help="Only this session. A closed one needs no journal.")
@input_options
def command(output: Path, **inputs: Any) -> None:
    """Write a self-contained HTML report on files or a journal.

    It has a verdict, charts and a table by session for each hedge, and opens offline.

    \b
        streamanova report ticks.csv --hedge AAA:ETF -o report.html
    """
    from streamanova.views.web.report import write_report

    files = [Path(file) for file in inputs["files"]]
    # Both are checked first, since the analysis may take minutes.
    if not output.parent.is_dir():
        raise ConfigError(f"cannot write {output}: there is no folder {output.parent}")
    read = [*files, Path(inputs["config"])] if inputs["config"] else files
    if output.exists() and any(file.exists() and file.samefile(output) for file in read):
        raise ConfigError(f"{output} is one of the inputs: give -o another name")
    names = ["standard input" if str(file) == "-" else file.absolute().name for file in files]
    write_report(load_result(**inputs), output, names)
    click.echo(f"Wrote {printable(str(output))}", err=True)
