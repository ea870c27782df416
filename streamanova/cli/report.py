"""`streamanova report`."""

from pathlib import Path
from typing import Any

import click

from streamanova.cli.inputs import InputCommand, input_options, load_result
from streamanova.model.errors import ConfigError
from streamanova.model.text import printable

_OTHER_FORMATS = (".png", ".jpg", ".svg", ".docx", ".xlsx", ".csv", ".json", ".parquet")


@click.command("report", cls=InputCommand)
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

    Each session of each hedge opens in it, offline. For a PDF, print it from a browser.

    \b
        streamanova report ticks.csv --hedge AAA:ETF -o report.html
    """
    from streamanova.views.web.report import write_report

    files = [Path(file) for file in inputs["files"]]
    # These are checked first, since the analysis may take minutes.
    if not output.parent.is_dir():
        raise ConfigError(f"cannot write {output}: there is no folder {output.parent}")
    read = [*files, Path(inputs["config"])] if inputs["config"] else files
    if output.exists() and any(file.exists() and file.samefile(output) for file in read):
        raise ConfigError(f"{output} is one of the inputs: give -o another name")
    _check_format(output)
    names = ["standard input" if str(file) == "-" else file.absolute().name for file in files]
    write_report(load_result(**inputs), output, names)
    click.echo(f"Wrote {printable(str(output))}", err=True)


def _check_format(output: Path) -> None:
    suffix, page = output.suffix.lower(), output.stem + ".html"
    if suffix == ".pdf":
        raise ConfigError(
            f"a report is HTML, not PDF: write -o {page}, and print that to PDF from a browser, "
            f"or with `chromium --headless --print-to-pdf={output.name} {page}`"
        )
    if suffix in _OTHER_FORMATS:
        raise ConfigError(
            f"a report is HTML, not {suffix}: write -o {page}; `analyze -o` exports the figures"
        )
