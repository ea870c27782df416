"""Cutting an analysis into parts that cannot change its result.

Hedges are independent of each other, so they can be grouped in any way. Time is never cut: filters
carry their state from one day into the next.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from streamanova.analysis.job import Job, journal_books, journal_segments
from streamanova.config.assignment import assign, groups, symbols_of
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.ticks import Ticks


def with_own_hedges(job: Job) -> Job:
    """Name a journal's hedges in its job, so that it can be split, if its book never changed.

    A hedge that a reload adds takes over the filters of those before it, so they stay together.
    """
    if job.hedges or len(books := journal_books(journal_segments(job))) != 1:
        return job
    return replace(job, hedges=tuple(hedge.with_overrides(job.overrides) for hedge in books[0]))


def by_hedge(job: Job, count: int) -> list[Job]:
    """The first part has all fills, and all hedges with an account: a bad fill may concern any."""
    held = {hedge.name: 0 for hedge in job.hedges if hedge.account}
    members = list(filter(None, groups(job.hedges, count, assign(job.hedges, count, held))))
    if not members:
        return [job]
    whole = replace(job, symbols=symbols_of(job.hedges))
    others = replace(whole, trades=(), takes_trades=False)
    return [whole.with_hedges(members[0]), *map(others.with_hedges, members[1:])]


def with_single_files(job: Job, *, absolute: bool) -> Job:
    """The job with its folders opened up, and each file as a command line would name it."""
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
    """The parts whose symbols are in the job's one file, or None if it cannot be read alone."""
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
