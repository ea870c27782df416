"""An analysis on Dask workers, which finds what one process would.

Hedges are independent of each other, so they can be grouped in any way. Time is never cut: filters
carry their state from one day into the next.
"""

import contextlib
import itertools
import logging
import os
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import msgspec
import numpy as np

from streamanova.analysis.job import (
    Findings,
    Job,
    Spool,
    by_shard,
    combine,
    journal_books,
    journal_segments,
    run_part,
)
from streamanova.cluster.connection import connect, worker_addresses
from streamanova.config.assignment import assign, groups
from streamanova.model.errors import ConfigError, InputError, StreamanovaError
from streamanova.model.messages import Message
from streamanova.model.ticks import Ticks

log = logging.getLogger(__name__)

_CHUNK = 5000  # messages, compressed together for the journey
_one_at_a_time = threading.Lock()  # a worker's threads share one log


class _Outcome(NamedTuple):
    value: Any
    warnings: list[str]
    error: StreamanovaError | None


def run_on_cluster(job: Job, workers: int | None, scheduler: str | None) -> Findings:
    remote = scheduler is not None  # such workers have working directories of their own
    with _collecting_warnings():  # the parts will meet the same damage, and tell of it
        shards = by_shard(job)
    on_files = not journal_segments(shards[0])
    if on_files:
        shards = [with_single_files(job, absolute=remote)]
    elif remote:
        shards = [replace(s, files=tuple(map(os.path.abspath, s.files))) for s in shards]
    with connect(workers, scheduler) as client:
        parts = shards
        if len(shards) == 1:
            with _collecting_warnings():
                job = with_own_hedges(shards[0])
            parts = by_hedge(job, workers or len(worker_addresses(client)))
        if on_files and len(parts) > 1 and len(parts[0].files) > 1:
            needs = [part.own_symbols for part in parts]
            alone = [
                replace(parts[0], files=(file,), hedges=(), trades=()) for file in parts[0].files
            ]
            readers = _each(client, readers_of, alone, needs)
            parts = by_file(parts, [outcome.value for outcome in readers])
        return combine(job, _unpack(_each(client, _run_and_pack, parts)))


def _each(
    client: Any, work: Callable[..., Any], jobs: Sequence[Job], *shared: Any
) -> Iterator[_Outcome]:
    from distributed import KilledWorker

    futures = [client.submit(_attempt, _Call(work, job, shared), pure=False) for job in jobs]
    while futures:
        try:
            yield futures.pop(0).result()
        except KilledWorker:
            raise StreamanovaError(
                "a part of the analysis ended each worker that it ran on: "
                "do they have enough memory? More --workers make smaller parts"
            ) from None
        except (OSError, CancelledError) as error:
            raise StreamanovaError(f"the Dask cluster failed: {error}") from None


class _Call:
    """Hides a job from Dask, which would search a tuple or a dataclass for tasks, slowly."""

    def __init__(self, work: Callable[..., Any], job: Job, shared: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, (job, *shared)


def _attempt(call: _Call) -> _Outcome:
    with _one_at_a_time, _collecting_warnings() as warnings:
        try:
            return _Outcome(call.work(*call.arguments), warnings, None)
        except StreamanovaError as error:
            return _Outcome(None, warnings, error)


def _run_and_pack(job: Job) -> tuple[list[bytes], dict[str, Any]]:
    rest = vars(run_part(job))
    messages, chunks = iter(rest.pop("messages")), []
    while chunk := list(itertools.islice(messages, _CHUNK)):
        chunks.append(zlib.compress(msgspec.msgpack.encode(chunk), 1))
    return chunks, rest


def _unpack(outcomes: Iterator[_Outcome]) -> Iterator[Findings]:
    logged: set[str] = set()
    decode = msgspec.msgpack.Decoder(list[Message]).decode
    for value, warnings, error in outcomes:
        for warning in warnings:
            if warning not in logged:
                logged.add(warning)
                log.warning("%s", warning)
        if error:
            raise error
        chunks, rest = value
        yield Findings(Spool(m for chunk in chunks for m in decode(zlib.decompress(chunk))), **rest)


@contextlib.contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    warnings: list[str] = []

    class Holder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warnings.append(record.getMessage())

    logger = logging.getLogger("streamanova")
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [Holder(logging.WARNING)], False
    try:
        yield warnings
    finally:
        logger.handlers, logger.propagate = before


def with_own_hedges(job: Job) -> Job:
    """Name a journal's hedges in its job, so that it can be split, if its book never changed.

    A hedge that a reload adds takes over the filters of those before it, so they stay together.
    """
    if job.hedges or len(books := journal_books(journal_segments(job))) != 1:
        return job
    return replace(job, hedges=tuple(hedge.with_overrides(job.overrides) for hedge in books[0]))


def by_hedge(job: Job, count: int) -> list[Job]:
    """Split a job. Part 0 gets all fills and accounts, since a bad fill may concern any."""
    held = {hedge.name: 0 for hedge in job.hedges if hedge.account}
    members = list(filter(None, groups(job.hedges, count, assign(job.hedges, count, held))))
    if not members:
        return [job]
    whole = replace(job, symbols=job.own_symbols)
    others = replace(whole, trades=(), takes_trades=False)
    return [whole.with_hedges(members[0]), *map(others.with_hedges, members[1:])]


def with_single_files(job: Job, *, absolute: bool) -> Job:
    """Return the job with each folder replaced by its files, named as on a command line."""
    from streamanova.files.containers.sources import find_sources

    def refuse_pipe() -> NoReturn:
        raise ConfigError(
            "workers cannot read standard input or a pipe: "
            "save it to a file, or leave out --workers and --scheduler"
        )

    spell = os.path.abspath if absolute else str
    sources = find_sources(job.files, refuse_pipe)
    named = (f"{s.symbol}={spell(s.path)}" if s.symbol else spell(s.path) for s in sources)
    found = frozenset(spell(source.path) for source in sources if source.found)
    return replace(job, files=tuple(dict.fromkeys(named)), found=found)


def readers_of(job: Job, needs: Sequence[frozenset[str]]) -> set[int] | None:
    """Return the parts with symbols in the job's one file; None if it is unreadable alone."""
    from streamanova.files import read_files

    def look(batches: Iterator[Ticks]) -> set[int]:
        readers: set[int] = set()
        for ticks in batches:
            held = {ticks.names[code] for code in np.unique(ticks.symbol).tolist()}
            readers.update(part for part, symbols in enumerate(needs) if symbols & held)
            if len(readers) == len(needs):
                break
        return readers

    with contextlib.suppress(InputError):  # the parts will judge it, beside the other files
        return read_files(job.files, look, job.options, symbols=job.symbols)
    return None


def by_file(parts: Sequence[Job], readers: Sequence[set[int] | None]) -> list[Job]:
    """Leave each part the files that hold its symbols. `readers` has an entry for each file."""
    narrowed = []
    for index, part in enumerate(parts):
        # A part with no file of its own reads them all, to say which symbols there are instead.
        if any(index in (those or ()) for those in readers):
            # A file that nobody needs is still read once, for its warnings and its names.
            spare = [n % len(parts) == index for n in range(len(readers))]
            files = (
                file
                for file, those, mine in zip(part.files, readers, spare, strict=True)
                if those is None or index in those or (mine and not those)
            )
            part = replace(part, files=tuple(files))
        narrowed.append(part)
    return narrowed
