"""What `analyze`, `report` and `calibrate` share: their flags, and the analysis those ask for."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamanova.cli.hedge_options import any_given, hedge_options, hedges_from_flags, settings_of
from streamanova.cli.logs import start_logging
from streamanova.cli.options import cluster_options, file_options, take_file_options, together
from streamanova.model.text import printable

if TYPE_CHECKING:
    from streamanova.analysis.result import Result
    from streamanova.book_analysis import Analysis

_USUAL_FLAGS = (
    *("hedge", "quantity", "fills", "config", "tolerance", "budget", "loss_limit", "candidates"),
    *("file_timezone", "details", "as_json", "output", "date", "last"),
)


class InputCommand(click.Command):
    """A command whose `--help` has only the flags that most people need."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if ctx.meta.get("help_all"):
            return super().format_options(ctx, formatter)
        by_name = {param.name: param for param in self.params}
        shown = (by_name[name] for name in (*_USUAL_FLAGS, "help_all") if name in by_name)
        with formatter.section("Options"):
            formatter.write_dl([row for param in shown if (row := param.get_help_record(ctx))])


def _show_all_flags(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        ctx.meta["help_all"] = True
        click.echo(ctx.get_help())
        ctx.exit()


input_options = together(
    click.argument("files", metavar="FILE...", nargs=-1, required=True),
    hedge_options,
    file_options,
    cluster_options,
    click.option(
        "--help-all",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_show_all_flags,
        help="Show every option: baskets, trading hours, filters, columns of files, workers.",
    ),
)


def analysis_of(params: dict[str, Any]) -> "Analysis":
    """The analysis that the flags of `input_options` describe."""
    start_logging(once=True)
    options, settings = take_file_options(params), settings_of(params)
    hedges = hedges_from_flags(params)

    from streamanova.book_analysis import Analysis

    return Analysis(
        ticks=params["files"],
        hedges=tuple(hedges),
        fills=params["fills"],
        config=params["config"],
        account=params["account"],
        options=options,
        settings=settings,
        candidates=params["candidates"] or (),
        build=params["build"],
        workers=params["workers"],
        scheduler=params["scheduler"],
        shows_progress=sys.stderr.isatty(),
        tell_step=lambda text: click.echo(printable(text), err=True),
    )


def load_result(date: str | None = None, **params: Any) -> "Result":
    """With a `date`, only that session: from the archive, unless there is something to rerun."""
    from streamanova.analysis import sessions

    day, (place, *others) = sessions.session_date(date), params["files"]
    as_run = not (others or any_given(params))
    if as_run and (archived := sessions.read_archived_day(Path(place), day)):
        return archived
    findings = analysis_of(params).find()
    return findings.to_result(sessions.only_date(findings.messages, day) if day else None)
