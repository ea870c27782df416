"""What `analyze` and `report` share: files, hedges and settings from the command line."""

import contextlib
import dataclasses
import functools
import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamanova.cli.hedge_options import (
    any_given,
    hedge_options,
    hedges_from_config,
    hedges_from_flags,
    settings_of,
)
from streamanova.cli.logs import start_logging
from streamanova.cli.options import F, cluster_options, file_options, take_file_options
from streamanova.config.hedge import Hedge
from streamanova.model.errors import InputError
from streamanova.model.text import never_ticked, printable
from streamanova.model.trades import Trade

if TYPE_CHECKING:
    from streamanova.analysis.job import Findings, Job, Runner
    from streamanova.analysis.result import Result

log = logging.getLogger(__name__)


def input_options(command: F) -> F:
    add_files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
    return add_files(hedge_options(file_options(cluster_options(command))))


@contextlib.contextmanager
def prepare_job(
    params: dict[str, Any], *, rereads: bool = False
) -> Iterator[tuple["Job", "Runner"]]:
    """The job that the parameters of `input_options` describe, and what runs it."""
    start_logging(logging.WARNING, timed=False, once=True)
    job = _job(params)
    run = functools.partial(_run, params["workers"], params["scheduler"])
    with contextlib.ExitStack() as stack:
        searches = params["candidates"] or params["build"]
        if rereads or searches:
            from streamanova.files.containers.sources import without_pipes

            folder = stack.enter_context(tempfile.TemporaryDirectory())
            job = dataclasses.replace(job, files=without_pipes(job.files, folder))
        yield (
            _with_search(job, run, params["candidates"], params["build"]) if searches else job,
            run,
        )


def _job(params: dict[str, Any]) -> "Job":
    options, settings = take_file_options(params), settings_of(params)
    book, defaults = hedges_from_config(params)

    from streamanova.analysis import accounts
    from streamanova.analysis.job import Job

    named = {hedge.account for hedge in book} if book else {defaults.get("account")}
    trades: list[Trade] = []
    account = params["account"]
    if params["fills"]:
        trades, account = accounts.read_trades(params["fills"], options, account, named)
    if account and not any(hedge.account for hedge in book):
        settings["account"] = account
    own = hedges_from_flags(params, bool(account or defaults.get("account")))
    hedges = [hedge.with_overrides(settings).with_defaults(defaults) for hedge in own]
    hedges += [hedge.with_overrides(settings) for hedge in book]
    spelt = accounts.match_letter_case(trades, hedges)
    return Job(tuple(params["files"]), tuple(hedges), options, settings, trades=spelt)


def _with_search(job: "Job", run: "Runner", candidates: str | None, build: bool) -> "Job":
    from streamanova.analysis.candidates import build_hedges, find_symbols, with_candidates

    symbols = [symbol.strip() for symbol in (candidates or "").split(",") if symbol.strip()]
    if symbols in ([], ["all"]) or not job.hedges:
        job, found = find_symbols(job, run)
        symbols = found if symbols in ([], ["all"]) else symbols
    if build:
        return build_hedges(job, run, symbols, lambda text: click.echo(printable(text), err=True))
    return with_candidates(job, run, symbols)


def find(*, finals_only: bool = False, **params: Any) -> "Findings":
    """Run the monitor as the parameters of `input_options` say."""
    with prepare_job(params) as (job, run):
        findings = run(dataclasses.replace(job, finals_only=finals_only))
    if params["candidates"] and not params["build"]:
        from streamanova.analysis.input_warnings import about_candidates

        for warning in about_candidates(findings):
            log.warning("%s", printable(warning))
    return findings


def _run(workers: int | None, scheduler: str | None, job: "Job") -> "Findings":
    from streamanova.analysis.input_warnings import about_fills, mostly_dropped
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
        if all(_cannot_run(hedge, missing) for hedge in findings.hedges):
            raise InputError(problem)
        log.warning("%s", problem)
    for warning in [*mostly_dropped(findings), *about_fills(job, findings)]:
        log.warning("%s", printable(warning))
    return findings


def _cannot_run(hedge: Hedge, missing: set[str]) -> bool:
    """One instrument is enough, and so is one part of a netted book."""
    lacking = missing & hedge.weights.keys()
    no_target = len(lacking) >= (len(hedge.weights) if hedge.is_netted else 1)
    return no_target or missing.issuperset(hedge.instruments)


def load_result(date: str | None = None, **params: Any) -> "Result":
    """With a `date`, only that session: from the archive, unless there is something to rerun."""
    from streamanova.analysis import sessions
    from streamanova.analysis.input_warnings import mostly_dropped
    from streamanova.analysis.result import Result

    start_logging(logging.WARNING, timed=False)
    day, (place, *others) = sessions.session_date(date), params["files"]
    as_run = not (others or any_given(params))
    if as_run and (archived := sessions.read_archived_day(Path(place), day)):
        return archived
    findings = find(**params)
    messages = sessions.only_date(findings.messages, day) if day else findings.messages
    return Result.of(messages, findings.hedges, findings.dropped, mostly_dropped(findings))
