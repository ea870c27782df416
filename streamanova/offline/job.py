"""One run of the monitor over files of ticks, or over a journal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamanova.analysis import finish, without_cold_sessions
from streamanova.config.files import FileOptions
from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Event, apply
from streamanova.engine.monitor import Monitor
from streamanova.errors import ConfigError
from streamanova.messages import Estimate, Message
from streamanova.offline.spool import Spool
from streamanova.storage import journal
from streamanova.ticks import Ticks


@dataclass(frozen=True)
class Job:
    files: tuple[str, ...]
    hedges: tuple[Hedge, ...]  # none means those of the journal
    options: FileOptions = field(default_factory=FileOptions)
    overrides: Mapping[str, Any] = field(default_factory=dict)  # for a journal's own hedges
    finals_only: bool = False  # keep the alerts, but only the last estimate of each session


@dataclass
class Findings:
    messages: Spool
    hedges: tuple[Hedge, ...]
    ticks: int
    dropped: dict[str, dict[str, int]]
    missing: list[str]  # symbols that a hedge needs, with no usable tick
    arrived: list[str]


def run_job(job: Job, progress: bool = False) -> Findings:
    segments = [journal.segments_at(Path(file)) for file in job.files]
    if all(segments):
        return _run(job, _journal_events(job, [path for paths in segments for path in paths]))
    if any(segments):
        raise ConfigError("give either journals or files of ticks, not both")
    if not job.hedges:
        raise ConfigError(
            "say what to analyze: --hedge TARGET:INSTRUMENT, --target and --instrument, or --config"
        )
    from streamanova.files import read_files

    symbols = {symbol for hedge in job.hedges for symbol in hedge.symbols}
    return read_files(
        job.files, lambda ticks: _run(job, ticks), job.options, symbols=symbols, progress=progress
    )


def _journal_events(job: Job, segments: Sequence[Path]) -> Iterator[Event]:
    for path in segments:
        for event in journal.read_segment(path):
            if not isinstance(event, Configure):
                yield event
            elif not job.hedges:
                yield Configure(tuple(h.with_overrides(job.overrides) for h in event.hedges))


def _run(job: Job, events: Iterable[Event]) -> Findings:
    monitor = Monitor(job.hedges)
    findings = Findings(Spool(), job.hedges, 0, {}, [], [])
    hedges = {hedge.name: hedge for hedge in job.hedges}
    tables: dict[int, Sequence[str]] = {}  # the lists of names, which grow as ticks are read

    def messages() -> Iterator[Message]:
        for event in events:
            if isinstance(event, Ticks):
                findings.ticks += len(event)
                tables[id(event.names)] = event.names
            elif isinstance(event, Configure):
                hedges.update((hedge.name, hedge) for hedge in event.hedges)
            yield from apply(monitor, event)
        yield from finish(monitor)

    kept = without_cold_sessions(messages())
    if job.finals_only:
        kept = (m for m in kept if not isinstance(m, Estimate) or m.final or m.time is None)
    findings.messages.extend(kept)
    findings.hedges, findings.dropped = tuple(hedges.values()), monitor.dropped()
    findings.missing = monitor.missing()
    seen = {name for names in tables.values() for name in names}
    findings.arrived = sorted(seen.difference(findings.missing))
    return findings
