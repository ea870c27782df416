"""A whole book over files or frames: `analyze_book`, and what the commands share with it."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from streamanova.analysis import input_warnings
from streamanova.analysis.assembly import as_paths, complete_job
from streamanova.analysis.calibration import as_configuration, propose
from streamanova.analysis.candidates import build_hedges, find_symbols, with_candidates
from streamanova.analysis.job import Findings, Job, run_job
from streamanova.analysis.result import Result
from streamanova.config import options as o
from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.files import FileOptions
from streamanova.config.hedge import Hedge
from streamanova.config.service import Config, load_config
from streamanova.config.settings import Settings
from streamanova.model.errors import ConfigError
from streamanova.model.text import nearest

log = logging.getLogger(__name__)

_FILE_KEYS = frozenset(each.name for each in fields(FileOptions))
_SETTING_KEYS = frozenset(each.name for each in fields(Settings))


def analyze_book(
    ticks: Any,
    hedges: Hedge | Iterable[Hedge] = (),
    *,
    fills: Any = (),
    config: str | Path | None = None,
    account: str | None = None,
    accounts: Account | Iterable[Account] = (),
    contracts: Mapping[str, Mapping[str, Any]] | None = None,
    currencies: Mapping[str, str | float] | None = None,
    candidates: str | Sequence[str] = (),
    build: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Do what `streamanova analyze` does, on frames or paths.

    A frame (pandas, polars, Arrow, or a dict of columns) is read as a file of it would be.

    Args:
        ticks: A frame, a file, a folder or a service's state directory; a list of those; or a dict
            of those by symbol.
        hedges: The book. Without any, it is that of `config` or of the state directory; with
            `fills`, it may be empty.
        fills: Fills, positions and payments, given in the same ways.
        config: A configuration file, for its hedges, accounts, contracts, currencies and defaults.
        account: That of the hedges and the fills that name none.
        accounts, contracts, currencies: As for a `Monitor`. Each replaces that of `config`.
        candidates: Symbols to try as further instruments, or "all".
        build: Add the best candidate, again and again, until none helps.
        workers, scheduler: Split the hedges over so many Dask workers, or those of a scheduler.
        options: The command's other flags, such as `tolerance` or `file_timezone`. A setting
            overrides that of every hedge.

    Returns:
        The estimates, alerts and statements, as a live service would have given them.

    >>> from streamanova import Hedge, simulate
    >>> day = simulate("linear", ratio=0.8, r2=0.99, seconds="1h")
    >>> ticks = {"time": day.time, "AAA": day.target, "ETF": day.instrument}
    >>> fills = {"time": day.time[:2], "symbol": ["AAA", "ETF"], "position": [1000, -800]}
    >>> result = analyze_book(ticks, Hedge("AAA", "ETF"), fills=fills, account="DESK")
    >>> result.statements[-1].positions["ETF"]
    -800.0
    """
    for key in options.keys() - _FILE_KEYS - _SETTING_KEYS:
        hint = nearest(key, ["fills", "accounts", "contracts", *_FILE_KEYS, *_SETTING_KEYS])
        raise ConfigError(f"analyze_book has no option {key!r}; the nearest is {hint!r}")
    book = tuple(hedges) if isinstance(hedges, Iterable) else (hedges,)
    if not all(isinstance(hedge, Hedge) for hedge in book):
        raise ConfigError(f"hedges must be such as Hedge('AAA', 'ETF'), not {o.show(hedges)}")
    analysis = Analysis(
        ticks=ticks,
        hedges=book,
        fills=fills,
        config=config,
        account=account,
        ledger=LedgerConfig.of(accounts, contracts, currencies),
        options=o.build(FileOptions, {k: v for k, v in options.items() if k in _FILE_KEYS}),
        settings=o.check(Settings, {k: v for k, v in options.items() if k in _SETTING_KEYS}),
        candidates=candidates,
        build=build,
        workers=workers,
        scheduler=scheduler,
    )
    result = analysis.find().to_result()
    return replace(result, usual_table="summary", calibrator=analysis.calibrate)


@dataclass(frozen=True)
class Analysis:
    """What a user has asked for, in Python or on the command line. See `analyze_book`."""

    ticks: Any
    hedges: tuple[Hedge, ...] = ()
    fills: Any = ()
    config: str | Path | None = None
    account: str | None = None
    ledger: LedgerConfig = field(default_factory=LedgerConfig)
    options: FileOptions = field(default_factory=FileOptions)
    settings: Mapping[str, Any] = field(default_factory=dict)
    candidates: str | Sequence[str] = ()
    build: bool = False
    workers: int | None = None
    scheduler: str | None = None
    shows_progress: bool = False
    tell_step: Callable[[str], None] = log.info  # of `build`

    def find(self, *, finals_only: bool = False, statements: bool = True) -> Findings:
        """Run it. The messages stay on disk, so that a long input needs little memory."""
        with self._prepare(rereads=bool(self.candidates or self.build)) as job:
            findings = self._run(replace(job, finals_only=finals_only, statements=statements))
        if self.candidates and not self.build:
            for warning in input_warnings.about_candidates(findings):
                log.warning("%s", warning)
        return findings

    def calibrate(self, last: int) -> str:
        """Limits from the `last` sessions, as the text of a configuration."""
        with self._prepare(rereads=True) as job:
            return as_configuration(propose(job, self._run, last))

    @contextlib.contextmanager
    def _prepare(self, *, rereads: bool) -> Iterator[Job]:
        """The job, whose temporary files last as long as the block."""
        config = load_config(self.config, service=False) if self.config else Config()
        with tempfile.TemporaryDirectory(prefix="streamanova-") as folder:
            files = as_paths(self.ticks, "ticks", folder)
            if rereads:
                from streamanova.files.containers.sources import without_pipes

                files = without_pipes(files, folder)
            ledger = self.ledger.completed_by(config.ledger)
            job = Job(
                files, self.hedges or config.hedge, self.options, self.settings, ledger=ledger
            )
            fills = as_paths(self.fills, "fills", folder)
            job = complete_job(job, fills, self.account, config.defaults)
            yield self._with_search(job) if self.candidates or self.build else job

    def _with_search(self, job: Job) -> Job:
        given = self.candidates.split(",") if isinstance(self.candidates, str) else self.candidates
        symbols = [symbol.strip() for symbol in given if symbol.strip()]
        if symbols in ([], ["all"]) or not job.hedges:
            job, found = find_symbols(job, self._run)
            symbols = found if symbols in ([], ["all"]) else symbols
        if self.build:
            return build_hedges(job, self._run, symbols, self.tell_step)
        return with_candidates(job, self._run, symbols)

    def _run(self, job: Job) -> Findings:
        if self.workers or self.scheduler is not None:
            from streamanova.cluster.analysis import run_on_cluster

            findings = run_on_cluster(job, self.workers, self.scheduler)
        else:
            findings = run_job(job, self.shows_progress)
        for warning in input_warnings.about_missing(findings):
            log.warning("%s", warning)
        findings.cautions += input_warnings.mostly_dropped(findings)
        for warning in [*findings.cautions, *input_warnings.about_fills(job, findings)]:
            log.warning("%s", warning)
        return findings
