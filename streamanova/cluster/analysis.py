"""An analysis on Dask workers, with the findings of one process."""

import contextlib
import itertools
import logging
import os
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from streamanova.analysis.job import Findings, Job, by_shard, combine, journal_segments, run_part
from streamanova.analysis.spool import Spool
from streamanova.cluster import splitting
from streamanova.cluster.connection import connect, worker_addresses
from streamanova.config.assignment import symbols_of
from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Message

log = logging.getLogger(__name__)

_CHUNK = 5000  # messages, compressed together for the journey
_one_at_a_time = threading.Lock()  # a worker's threads share one log


class _Outcome(NamedTuple):
    value: Any
    warnings: list[str]
    error: StreamanovaError | None


def run_on_cluster(job: Job, workers: int | None, scheduler: str | None) -> Findings:
    remote = scheduler is not None  # such workers have working directories of their own
    with _warnings_held():  # the parts will meet the same damage, and tell of it
        shards = by_shard(job)
    on_files = not journal_segments(shards[0])
    if on_files:
        shards = [splitting.with_single_files(job, absolute=remote)]
    elif remote:
        shards = [replace(s, files=tuple(map(os.path.abspath, s.files))) for s in shards]
    with connect(workers, scheduler) as client:
        parts = shards
        if len(shards) == 1:
            with _warnings_held():
                job = splitting.with_own_hedges(shards[0])
            parts = splitting.by_hedge(job, workers or len(worker_addresses(client)))
        if on_files and len(parts) > 1 and len(parts[0].files) > 1:
            needs = [symbols_of(part.hedges) for part in parts]
            alone = [
                replace(parts[0], files=(file,), hedges=(), trades=()) for file in parts[0].files
            ]
            looks = _each(client, splitting.readers_of, alone, needs)
            parts = splitting.by_file(parts, [look.value for look in looks])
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
    """Dask would search plain tuples and dataclasses for tasks, hedge by hedge."""

    def __init__(self, work: Callable[..., Any], job: Job, shared: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, (job, *shared)


def _attempt(call: _Call) -> _Outcome:
    with _one_at_a_time, _warnings_held() as warnings:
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
    told: set[str] = set()
    decode = msgspec.msgpack.Decoder(list[Message]).decode
    for value, warnings, error in outcomes:
        for warning in warnings:
            if warning not in told:
                told.add(warning)
                log.warning("%s", warning)
        if error:
            raise error
        chunks, rest = value
        yield Findings(Spool(m for chunk in chunks for m in decode(zlib.decompress(chunk))), **rest)


@contextlib.contextmanager
def _warnings_held() -> Iterator[list[str]]:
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
