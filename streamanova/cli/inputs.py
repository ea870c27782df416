"""What `analyze` and `report` share: files, hedges and settings from the command line."""

import contextlib
import dataclasses
import functools
import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from streamanova.cli.cluster_options import cluster_options
from streamanova.cli.file_options import file_options, take_file_options
from streamanova.cli.logs import start_logging
from streamanova.config import options as o
from streamanova.config.hedge import Hedge
from streamanova.config.settings import Settings
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.text import never_ticked, printable

if TYPE_CHECKING:
    from streamanova.analysis.job import Findings, Job, Runner
    from streamanova.analysis.result import Result

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

_HEDGE_OPTIONS = (
    click.argument("files", metavar="FILE...", nargs=-1, required=True),
    click.option("--hedge", multiple=True, metavar="TARGET:INSTRUMENT", help="Repeatable."),
    click.option("--target", multiple=True, metavar="SYMBOL", help="Repeat it for a basket."),
    click.option("--weights", metavar="W,W", help="The weight of each --target (1 each)."),
    click.option("--instrument", metavar="SYMBOL", help="What --target is hedged with."),
    click.option("--delta", metavar="NUMBER|SYMBOL", help="The desk's own ratio."),
    click.option("--config", metavar="FILE", help="Take the hedges of a configuration."),
)


def _setting_option(field: dataclasses.Field[Any]) -> Callable[[F], F]:
    flag, words = "--" + field.name.replace("_", "-"), field.metadata["help"]
    words = words[0].upper() + words[1:]
    if field.default is True:
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=f"{words} (on).")
    shown = f" ({field.default:g})" if isinstance(field.default, float) else ""
    return click.option(flag, metavar="VALUE", help=f"{words}{shown}.")


def input_options(command: F) -> F:
    command = file_options(cluster_options(command))
    settings = [_setting_option(field) for field in dataclasses.fields(Settings)]
    for add in reversed([*_HEDGE_OPTIONS, *settings]):
        command = add(command)
    return command


@contextlib.contextmanager
def prepared(params: dict[str, Any], *, rereads: bool = False) -> Iterator[tuple["Job", "Runner"]]:
    """The job that the parameters of `input_options` describe, and what runs it."""
    start_logging(logging.WARNING, timed=False, once=True)
    options = take_file_options(params)
    settings = o.check(Settings, {key: params[key] for key in Settings.__dataclass_fields__})
    hedges = tuple(hedge.with_overrides(settings) for hedge in _hedges(params))

    from streamanova.analysis.job import Job

    with contextlib.ExitStack() as stack:
        files = tuple(params["files"])
        if rereads:
            from streamanova.files.containers.sources import without_pipes

            files = without_pipes(files, stack.enter_context(tempfile.TemporaryDirectory()))
        run = functools.partial(_run, params["workers"], params["scheduler"])
        yield Job(files, hedges, options, settings), run


def find(*, finals_only: bool = False, **params: Any) -> "Findings":
    """Run the monitor as the parameters of `input_options` say."""
    with prepared(params) as (job, run):
        return run(dataclasses.replace(job, finals_only=finals_only))


def _run(workers: int | None, scheduler: str | None, job: "Job") -> "Findings":
    from streamanova.analysis.cautions import mostly_dropped
    from streamanova.analysis.job import run_job

    if workers or scheduler is not None:
        from streamanova.cluster.analysis import run_on_cluster

        findings = run_on_cluster(job, workers, scheduler)
    else:
        findings = run_job(job, progress=sys.stderr.isatty())
    if findings.missing:
        missing = set(findings.missing)
        problem = never_ticked(findings.missing, findings.arrived)
        if unusable := {name: findings.dropped[name] for name in missing & findings.dropped.keys()}:
            from streamanova.views.wording import dropped

            problem += f"; dropped: {dropped(unusable)}"
        if all(missing & {*hedge.weights, hedge.instrument} for hedge in findings.hedges):
            raise InputError(problem)
        log.warning("%s", problem)
    for caution in mostly_dropped(findings):
        log.warning("%s", printable(caution))
    return findings


def load_result(date: str | None = None, **params: Any) -> "Result":
    """With a `date`, only that session: from the archive, unless there is something to rerun."""
    from streamanova.analysis import sessions
    from streamanova.analysis.cautions import mostly_dropped
    from streamanova.analysis.result import Result

    start_logging(logging.WARNING, timed=False)
    day, (place, *others) = sessions.session_date(date), params["files"]
    choices = ("hedge", "target", "config", *Settings.__dataclass_fields__)
    as_run = not others and all(params.get(key) in (None, ()) for key in choices)
    if as_run and (archived := sessions.instead_of_journal(Path(place), day)):
        return archived
    findings = find(**params)
    messages = sessions.only_date(findings.messages, day) if day else findings.messages
    return Result.of(messages, findings.hedges, findings.dropped, mostly_dropped(findings))


def _hedges(params: dict[str, Any]) -> list[Hedge]:
    pairs = [_pair(text) for text in params["hedge"]]
    if params["target"] or params["instrument"]:
        if not (params["target"] and params["instrument"]):
            raise ConfigError("--target and --instrument go together")
        pairs.append((_target(params["target"], params["weights"]), params["instrument"]))
    if params["delta"] and not pairs:
        raise ConfigError("--delta goes with --hedge or --target; a configuration has its own key")
    hedges = [Hedge(*pair, delta=params["delta"]) for pair in pairs]
    if not params["config"]:
        return hedges
    from streamanova.config.service import load_config

    config = load_config(params["config"], service=False)
    return [hedge.with_defaults(config.defaults) for hedge in hedges] or list(config.hedge)


def _pair(text: str) -> tuple[Any, str]:
    target, _, instrument = text.partition(":")
    if not (target and instrument) or ":" in instrument:
        raise ConfigError(
            f"--hedge {o.show(text)} must be TARGET:INSTRUMENT; "
            "for symbols that hold a colon, use --target and --instrument"
        )
    return target, instrument


def _target(symbols: tuple[str, ...], weights: str | None) -> Any:
    if len(symbols) == 1 and weights is None:
        return symbols[0]
    each = weights.split(",") if weights else ["1"] * len(symbols)
    if not len(each) == len(symbols) == len(set(symbols)):
        raise ConfigError("--weights needs one number for each --target, and those must differ")
    return dict(zip(symbols, each, strict=True))
