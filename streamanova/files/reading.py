"""Reads several files as one stream in time order, with a progress bar."""

import contextlib
import functools
import itertools
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from streamanova.config.files import FileOptions
from streamanova.files.containers.sources import Source, find_sources
from streamanova.files.containers.table import ParserPool
from streamanova.files.conversion import ReadContext, read_ticks
from streamanova.files.layouts.symbols import Symbols
from streamanova.files.ordering import Clocked, Unsorted, in_time_order, merge, with_clock
from streamanova.files.prices.levels import warn_of_mixed_levels
from streamanova.files.problems import ReadAgain, Warnings, log
from streamanova.files.times.bars import BarStampCheck
from streamanova.model.errors import InputError
from streamanova.model.text import listing
from streamanova.model.ticks import SymbolTable, Ticks
from streamanova.model.times import LATEST

T = TypeVar("T")

_DEFAULTS = FileOptions()
_MAX_THREADS = 4
_SORTED_ROWS = 1 << 18  # buffered at once, over all sorted files


def read_files(
    paths: Iterable[str | os.PathLike[str]],
    consume: Callable[[Iterator[Ticks]], T],
    options: FileOptions = _DEFAULTS,
    *,
    symbols: Collection[str] | None = None,
    progress: bool = False,
    once: bool = False,
    found: Collection[str] = (),
) -> T:
    """Give `consume` the ticks of all files in time order, and return what it returns.

    A path may be `-` for standard input, a folder, or `SYMBOL=PATH`. With `symbols`, only their
    ticks are given, but `Ticks.names` comes to list every symbol seen; if none of them ticks, one
    empty batch carries the names.

    A file may turn out to need sorting only part of the way through. `consume` is then abandoned
    by an exception and called again. With `once`, the files are checked first instead, which takes
    a second reading.

    A file in a folder is passed over if it holds no ticks, and so are the paths in `found`.
    """
    with contextlib.ExitStack() as stack:

        @functools.cache
        def scratch() -> str:
            return stack.enter_context(tempfile.TemporaryDirectory(prefix="streamanova-"))

        sources = find_sources(paths, scratch)
        sources = [replace(s, found=True) if s.path in found else s for s in sources]
        bar = stack.enter_context(Progress(sum(source.size for source in sources), progress))
        warnings = Warnings()
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
            shared = Symbols(symbols, warnings), warnings, BarStampCheck(warnings)
            context = ReadContext(options, *shared, scratch, ParserPool(pool), bar.advance)
            return _Reading(sources, context, bar).run(consume, once)


class Progress:
    def __init__(self, total: int, shown: bool) -> None:
        self._total = total
        self._bar: Any = None
        if shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.DownloadColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("Opening", total=total)

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
            log.addFilter(self._clear_line)
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            log.removeFilter(self._clear_line)
            self._bar.stop()

    def _clear_line(self, record: logging.LogRecord) -> bool:
        """Clear the bar, so that a warning has the line to itself."""
        self._bar.console.file.write("\r\x1b[K")
        return True

    def begin(self, step: str) -> None:
        if self._bar is not None:
            self._bar.reset(self._task, total=self._total, description=step)

    def advance(self, size: float) -> None:
        if self._bar is not None:
            self._bar.advance(self._task, size)


class _Reading:
    def __init__(self, sources: list[Source], context: ReadContext, bar: Progress) -> None:
        self._sources, self._context, self._bar = sources, context, bar
        self._starts: dict[Source, int] = {}
        self._unsorted = set(sources if context.options.sort else ())
        self._checked = False  # whether the order of every file is known
        self._kept = np.empty(0, bool)  # by symbol

    def run(self, consume: Callable[[Iterator[Ticks]], T], once: bool) -> T:
        thorough = once or bool(self._unsorted)
        while True:
            self._context.abandoned.clear()
            try:
                self._find_starts(thorough)
                self._bar.begin("Sorting and reading" if self._unsorted else "Reading")
                return self._deliver(consume)
            except Unsorted:
                thorough = True  # where one file needs sorting, the next may too
            except ReadAgain:
                self._context.symbols.table = SymbolTable()
                self._kept = np.empty(0, bool)

    def _deliver(self, consume: Callable[[Iterator[Ticks]], T]) -> T:
        with ThreadPoolExecutor(1) as thread:
            try:
                return consume(_prefetch(self._batches(), thread))
            finally:
                self._context.abandoned.set()  # so that Ctrl-C does not wait for a long sort

    def _find_starts(self, thorough: bool) -> None:
        """Find each file's first time. With `thorough`, read it all to see if it needs sorting."""
        if thorough:
            self._bar.begin("Checking the order")
        context = self._context if thorough else replace(self._context, parsers=ParserPool())
        self._starts = {}
        for source in self._sources:
            if source not in self._unsorted:
                with contextlib.suppress(Unsorted):
                    # A few batches, so that a short file is judged whole.
                    batches = itertools.islice(
                        self._as_stored(source, context), None if thorough else 3
                    )
                    starts = [int(clock[0]) for _, clock in batches]
                    if starts:
                        self._starts[source] = starts[0]
            if source in self._unsorted:
                if not thorough:
                    raise Unsorted
                self._find_earliest(source)
        self._checked = thorough
        known = context.nonempty | context.skipped.keys()
        empty = [source.label for source in self._sources if source.label not in known]
        if not context.nonempty:
            reasons = [*context.skipped.values(), f"there are no ticks in {listing(empty)}"]
            raise InputError(reasons[0])
        for reason in context.skipped.values():
            context.warnings.warn(f"passed over {reason}", "passed")
        if empty:
            context.warnings.warn(f"there are no ticks in {listing(empty)}")

    def _find_earliest(self, source: Source) -> None:
        batches = read_ticks(source, self._context)
        if len(self._sources) == 1 and self._context.symbols.wanted is not None:
            batches = itertools.islice(batches, 1)  # with nothing to merge, any start will do
        earliest = min((int(ticks.time.min()) for ticks in batches), default=LATEST)
        if earliest < LATEST:
            self._starts[source] = earliest

    def _as_stored(self, source: Source, context: ReadContext) -> Iterator[Clocked]:
        try:
            yield from with_clock(read_ticks(source, context), check=not self._checked)
        except Unsorted:
            self._unsorted.add(source)
            raise

    def _stream(self, source: Source) -> Iterator[Clocked]:
        context = self._context
        if source in self._unsorted:
            wanted = (ticks[self._wanted(ticks)] for ticks in read_ticks(source, context))
            rows = _SORTED_ROWS // len(self._unsorted)
            yield from with_clock(in_time_order(wanted, context.scratch, rows), check=False)
            return
        for ticks, clock in self._as_stored(source, context):
            rows_kept = self._wanted(ticks)
            if len(clock := clock[rows_kept]):
                yield ticks[rows_kept], clock

    def _wanted(self, ticks: Ticks) -> slice | np.ndarray:
        fresh = [self._context.symbols.is_wanted(n) for n in ticks.names[len(self._kept) :]]
        if fresh:
            self._kept = np.append(self._kept, fresh)
        if self._kept.all() or (kept := self._kept.take(ticks.symbol)).all():
            return slice(None)
        return np.flatnonzero(kept)

    def _batches(self) -> Iterator[Ticks]:
        streams = [(start, functools.partial(self._stream, s)) for s, start in self._starts.items()]
        batches = warn_of_mixed_levels(merge(streams), self._context.warnings)
        first = next(batches, None)
        if first is None:
            names, prices = self._context.symbols.table.names, np.empty(0)
            first = Ticks(names, np.empty(0, np.int32), np.empty(0, np.int64), prices, prices)
        yield first
        yield from batches
        self._context.symbols.contracts.explain(self._context.warnings)


def _prefetch(batches: Iterator[Ticks], thread: Executor) -> Iterator[Ticks]:
    """Make the next batch in another thread while this one is in use."""
    coming = thread.submit(next, batches, None)
    while (ticks := coming.result()) is not None:
        coming = thread.submit(next, batches, None)
        yield ticks
