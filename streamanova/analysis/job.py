"""One run of the monitor over files of ticks, or over a journal."""

import logging
import tempfile
import weakref
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamanova.analysis.arrays import finish, without_cold_sessions
from streamanova.analysis.result import Result
from streamanova.analysis.silences import BySession, Silences
from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.assignment import symbols_of
from streamanova.config.files import FileOptions
from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Event, apply
from streamanova.engine.monitor import Monitor
from streamanova.model.errors import ConfigError
from streamanova.model.false_ends import without_false_ends
from streamanova.model.messages import Alert, Message, Owner, Statement, owner_of
from streamanova.model.parts import group_of, with_parts_added
from streamanova.model.source import interleave
from streamanova.model.text import listing
from streamanova.model.ticks import Ticks, merge_dropped
from streamanova.model.trades import BadFill, Fill, Holdings, Position, Trade
from streamanova.storage import journal
from streamanova.storage import shard_layout as layout

if TYPE_CHECKING:
    from streamanova.files.fills.reading import FillTimes

log = logging.getLogger(__name__)

_MEMORY_BYTES = 4_000_000
_decoder: msgspec.msgpack.Decoder[Message] = msgspec.msgpack.Decoder(Message)


@dataclass(frozen=True)
class Job:
    files: tuple[str, ...]
    hedges: tuple[Hedge, ...]  # none means those of the journal
    options: FileOptions = field(default_factory=FileOptions)
    overrides: Mapping[str, Any] = field(default_factory=dict)  # settings that the user has fixed
    finals_only: bool = False  # keep the alerts, but only each session's last figures
    # For a part of a larger job, all of that job's symbols: they decide how files are understood.
    symbols: frozenset[str] = frozenset()
    found: frozenset[str] = frozenset()  # those of the files that came out of a folder
    trades: tuple[Trade, ...] = ()  # in time order, to go among the files' ticks
    fill_files: tuple["FillTimes", ...] = ()  # that the trades came from
    takes_trades: bool = True  # of the parts of a job, only the one with the accounts does
    silences: bool = False  # whether to measure those of each leg
    ledger: LedgerConfig = field(default_factory=LedgerConfig)  # a journal's fills what it lacks
    statements: bool = False  # whether the findings' messages include those

    @property
    def own_symbols(self) -> frozenset[str]:
        """Those of its hedges, of all that its accounts trade, and of the currencies' rates."""
        traded = {trade.symbol for trade in self.trades if isinstance(trade, Fill | Position)}
        ledger = self.ledger_for()
        of_hedges = frozenset(ledger.symbols_of(self.hedges))
        return of_hedges.union(traded, ledger.underlyings_of(traded), ledger.rate_symbols)

    def ledger_for(self, journalled: LedgerConfig | None = None) -> LedgerConfig:
        """The ledger to run with, given that of a journal."""
        ledger = self.ledger.completed_by(journalled or LedgerConfig()).with_overrides(
            self.overrides
        )
        return ledger if self.takes_trades else replace(ledger, accounts=())

    def with_hedges(self, hedges: Iterable[Hedge]) -> "Job":
        return replace(self, hedges=tuple(hedges))

    def narrowed_to(self, hedges: Sequence[Hedge]) -> "Job":
        """With only these hedges, and those of its own that decide what a "*" among them nets."""
        netted = {hedge.account for hedge in hedges if hedge.takes_rest}
        names = {hedge.name for hedge in hedges}
        beside = (h for h in self.hedges if h.account in netted and not h.takes_rest)
        return self.with_hedges([*hedges, *(h for h in beside if h.name not in names)])


class Spool:
    """Keeps messages on disk to bound memory, and yields them sorted by time and then hedge.

    Statements follow the other messages of their time.
    """

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._ends, self._times, self._owners = array("q", [0]), array("d"), array("i")
        self._latest: dict[tuple[bool, Owner], tuple[int, float]] = {}
        self.extend(messages)

    def extend(self, messages: Iterable[Message]) -> None:
        """Add messages. Those of one hedge or account keep the order in which they are added."""
        self._file.seek(self._ends[-1])
        for message in messages:
            owner = isinstance(message, Statement), owner_of(message)
            number, latest = self._latest.get(owner) or (len(self._latest), 0.0)
            time = max(latest, message.time.timestamp() if message.time else 0.0)
            self._latest[owner] = number, time
            self._ends.append(self._ends[-1] + self._file.write(msgspec.msgpack.encode(message)))
            self._times.append(time)
            self._owners.append(number)

    def __iter__(self) -> Iterator[Message]:
        rank = np.argsort([self._latest[owner][0] for owner in sorted(self._latest)])
        for index in np.lexsort((rank[np.asarray(self._owners)], self._times)):
            self._file.seek(self._ends[index])
            yield _decoder.decode(self._file.read(self._ends[index + 1] - self._ends[index]))


@dataclass
class Findings:
    messages: Spool
    hedges: tuple[Hedge, ...]
    dropped: dict[str, dict[str, int]]
    missing: list[str]  # symbols that a hedge or an account needs, with no usable tick
    arrived: list[str]
    received: dict[str, int] = field(default_factory=dict)  # ticks by symbol, dropped or not
    silences: dict[str, dict[str, BySession]] = field(default_factory=dict)  # by hedge and leg
    last_tick: int = 0
    ledger: LedgerConfig = field(default_factory=LedgerConfig)  # the latest
    cautions: list[str] = field(default_factory=list)  # faults of the input
    books: dict[str, tuple[Hedge, ...]] = field(default_factory=dict)  # by date
    closed: set[str] = field(default_factory=set)  # as in a `Result`

    def to_result(self, messages: Iterable[Message] | None = None) -> Result:
        """A result of all the messages, or only of those given."""
        kept = self.messages if messages is None else messages
        result = Result.of(kept, self.hedges, self.dropped, self.cautions, self.ledger)
        return replace(result, books=self.books, closed=frozenset(self.closed))


Runner = Callable[[Job], Findings]  # in this process, or on a cluster


def run_job(job: Job, progress: bool = False) -> Findings:
    return combine(job, (run_part(part, progress) for part in by_shard(job)))


def run_part(job: Job, progress: bool = False) -> Findings:
    if segments := journal_segments(job):
        return _run(job, _journal_events(job, segments))
    from streamanova.files import read_files

    symbols = job.symbols or job.own_symbols
    doubts: list[BadFill] = []
    return read_files(
        job.files,
        lambda ticks: _run_ticks(job, ticks, doubts),
        job.options,
        symbols=symbols,
        progress=progress,
        found=job.found,
    )


def _run_ticks(job: Job, ticks: Iterable[Ticks], doubts: list[BadFill]) -> Findings:
    """If the fills turn out not to fit the ticks, note that in `doubts` and start again."""
    from streamanova.files.fills.market import MarketCheck
    from streamanova.files.problems import ReadAgain

    if doubts or not (job.fill_files and job.takes_trades):
        trades = (
            sorted([*job.trades, *doubts], key=lambda trade: trade.time) if doubts else job.trades
        )
        findings = _run(job, interleave(ticks, trades))
        findings.cautions += dict.fromkeys(doubt.problem for doubt in doubts)
        return findings
    check = MarketCheck(job.fill_files, job.trades)
    findings = _run(job, interleave(check.watch(ticks), job.trades))
    doubts += check.doubts()
    if doubts:
        raise ReadAgain
    return findings


def combine(job: Job, parts: Iterable[Findings]) -> Findings:
    """Merge the findings of a job's parts. The result does not depend on how it was split."""
    spool: Spool | None = None
    hedges = {hedge.name: hedge for hedge in job.hedges}
    dropped = []
    missing: set[str] = set()
    arrived: set[str] = set()
    received: Counter[str] = Counter()
    silences, last_tick = {}, 0
    cautions: dict[str, None] = {}
    ledger, accounts = LedgerConfig(), dict[str, Account]()
    books, closed = dict[str, tuple[Hedge, ...]](), set[str]()
    for part in parts:
        books |= {day: books.get(day, ()) + book for day, book in part.books.items()}
        closed |= part.closed
        if spool is None:
            spool = part.messages
        else:
            spool.extend(part.messages)
        hedges.update((hedge.name, hedge) for hedge in part.hedges)
        missing.update(part.missing)
        arrived.update(part.arrived)
        received |= Counter(part.received)
        silences.update(part.silences)
        last_tick = max(last_tick, part.last_tick)
        dropped.append(part.dropped)
        cautions |= dict.fromkeys(part.cautions)
        accounts.update((a.name, a) for a in part.ledger.accounts if not group_of(a.name))
        ledger = replace(part.ledger, accounts=tuple(accounts.values()))
    places = {name: place for place, name in enumerate(hedges)}

    def place_of(hedge: Hedge) -> int:
        return places.get(hedge.name, len(places))

    if spool and any(layout.is_sharded(Path(file)) for file in job.files):
        spool = Spool(_with_groups_summed(spool))
    return Findings(
        spool or Spool(),
        tuple(hedges.values()),
        merge_dropped(dropped),
        sorted(missing),
        sorted(arrived - missing),
        dict(received),
        silences,
        last_tick,
        ledger,
        list(cautions),
        books={day: tuple(sorted(book, key=place_of)) for day, book in books.items()},
        closed=closed,
    )


def _with_groups_summed(messages: Iterable[Message]) -> Iterator[Message]:
    """Each shard has stated only its part of a group that spans shards."""
    finals = []
    for message in messages:
        if not (isinstance(message, Statement) and group_of(message.account)):
            yield message
        elif message.final:
            finals.append(message)
    yield from with_parts_added(finals)


def journal_segments(job: Job) -> list[Path]:
    """Return the journal files that the job reads; none if it reads files of ticks."""
    segments = [journal.segments_at(Path(file)) for file in job.files]
    if all(segments):
        if job.trades:
            raise ConfigError("a journal holds its own fills: --fills goes with files of ticks")
        return [path for paths in segments for path in paths]
    if any(segments):
        raise ConfigError("give either journals or files of ticks, not both")
    if not (job.hedges or job.trades):
        raise ConfigError(
            "say what to analyze: --hedge TARGET:INSTRUMENT, --target and --instrument, a --config "
            "with hedges, or the --fills of accounts"
        )
    return []


def journal_books(segments: Sequence[Path]) -> list[tuple[Hedge, ...]]:
    """The different books that a journal has had, in order."""
    events = (event for path in segments for event in journal.read_segment(path))
    return list(dict.fromkeys(event.hedges for event in events if isinstance(event, Configure)))


def by_shard(job: Job) -> list[Job]:
    """A job for each journal of a sharded state directory, or else the job itself."""
    if not any(layout.is_sharded(Path(file)) for file in job.files):
        return [job]
    if len(job.files) > 1:
        raise ConfigError("give a sharded state directory on its own, without other files")
    state_dir = Path(job.files[0])
    found = layout.read(state_dir)
    folders = {shard: layout.shard_folder(state_dir, shard) for shard in range(found.shards)}
    journals = {s: paths for s, folder in folders.items() if (paths := journal.segments_at(folder))}
    if not journals:
        raise ConfigError(f"{state_dir} has no journal yet")
    if job.ledger.accounts:
        log.warning("%s is sharded, so its accounts keep the limits and groups they had", state_dir)
        job = replace(job, ledger=replace(job.ledger, accounts=()))
    if not job.hedges:
        return [replace(job, files=(str(folders[shard]),)) for shard in journals]
    held = {
        shard: symbols_of([hedge for book in journal_books(paths) for hedge in book])
        for shard, paths in journals.items()
    }
    members: dict[int, list[Hedge]] = {}
    for hedge in job.hedges:
        able = [shard for shard, symbols in held.items() if symbols.issuperset(hedge.symbols)]
        if not able:
            raise ConfigError(
                f"no shard of {state_dir} has journalled all the symbols of {hedge.name}: "
                + listing(hedge.symbols)
            )
        own = found.hedges.get(hedge.name, -1)
        members.setdefault(own if own in able else able[0], []).append(hedge)
    if len(members) < len(journals):  # a group's total would lack the other shards' accounts
        job = replace(job, statements=False)
    return [replace(job, files=(str(folders[s]),), hedges=tuple(h)) for s, h in members.items()]


def _journal_events(job: Job, segments: Sequence[Path]) -> Iterator[Event]:
    for path in segments:
        for event in journal.read_segment(path):
            if not isinstance(event, Configure):
                yield event
            else:
                own = (hedge.with_overrides(job.overrides) for hedge in event.hedges)
                yield Configure(job.hedges or tuple(own), job.ledger_for(event.ledger))


def is_in_summary(message: Message) -> bool:
    """Whether it is an alert, or the last figures of a session or of what never had one."""
    return isinstance(message, Alert) or message.final or message.time is None


def _run(job: Job, events: Iterable[Event]) -> Findings:
    monitor = Monitor(job.hedges, ledger=job.ledger_for(), statements=job.statements)
    findings = Findings(Spool(), job.hedges, {}, [], [])
    hedges = {hedge.name: hedge for hedge in job.hedges}
    tables: dict[int, Sequence[str]] = {}  # the lists of names, which grow as ticks are read
    received: Counter[str] = Counter()
    silences = Silences(job.hedges) if job.silences else None
    books, is_journal = findings.books, bool(journal_segments(job))

    def messages() -> Iterator[Message]:
        for event in events:
            if not job.takes_trades and isinstance(event, Trade | Holdings):
                continue
            if isinstance(event, Ticks):
                tables[id(event.names)] = event.names
                findings.last_tick = int(event.time[-1]) if len(event) else findings.last_tick
                counts = np.bincount(event.symbol)
                for code in np.flatnonzero(counts).tolist():
                    received[event.names[code]] += int(counts[code])
                if silences:
                    silences.add_ticks(event)
            elif isinstance(event, Configure):
                hedges.update((hedge.name, hedge) for hedge in event.hedges)
                if silences:
                    silences.add_hedges(event.hedges)
            yield from noting_books(apply(monitor, event), at_end=False)
        yield from noting_books(finish(monitor), at_end=True)

    def noting_books(said: Iterable[Message], at_end: bool) -> Iterator[Message]:
        for message in said:
            if not isinstance(message, Alert) and message.session:
                # A session may be closed only by the next one's ticks, after a reload.
                if is_journal and (at_end or not message.final or message.session not in books):
                    books[message.session] = monitor.hedges
                name = message.account if isinstance(message, Statement) else message.hedge
                if message.final and not at_end:
                    findings.closed.add(name)
                else:
                    findings.closed.discard(name)
            yield message

    kept = without_cold_sessions(without_false_ends(messages()))
    if job.finals_only:
        kept = filter(is_in_summary, kept)
    findings.messages.extend(kept)
    findings.hedges, findings.dropped = tuple(hedges.values()), monitor.dropped()
    findings.missing, findings.received = monitor.missing(), dict(received)
    findings.ledger = monitor.ledger
    findings.silences = silences.by_hedge if silences else {}
    seen = {name for names in tables.values() for name in names}
    findings.arrived = sorted(seen.difference(findings.missing))
    return findings
