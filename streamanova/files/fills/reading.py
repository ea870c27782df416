"""Files of fills and positions, as brokers and people save them, as trades in time order."""

import logging
import math
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from streamanova.config.files import FileOptions
from streamanova.files.containers.sources import find_sources
from streamanova.files.fills import reconcile, terms, unread
from streamanova.files.fills.brokers import UNKNOWN
from streamanova.files.fills.columns import Roles
from streamanova.files.fills.entries import Entry, Report, of_meaning
from streamanova.files.fills.rows import Rows
from streamanova.files.fills.sheets import read_sheets
from streamanova.files.fills.terms import Configured
from streamanova.files.ordering import direction
from streamanova.files.problems import UnclearFile, Warnings
from streamanova.model.errors import InputError
from streamanova.model.garbage import no_collection
from streamanova.model.text import listing, printable
from streamanova.model.trade_words import Meaning
from streamanova.model.trades import Cash, Fill, Position, Trade

log = logging.getLogger("streamanova.fills")

_DEFAULTS = FileOptions()
# The options that concern fills. The others name a tick file's columns.
_OPTIONS = (
    *("file_timezone", "file_date", "date_order", "epoch_unit", "decimal", "encoding", "strict"),
    *("fills_columns", "fills_keep", "fills_words", "fills_timezone"),
)


@dataclass(frozen=True)
class FillTimes:
    """How the times of one file's fills were written, for the check against the market."""

    label: str
    fills: tuple[Fill, ...]
    local_zone: tzinfo | None  # in which they were read, if they state none
    dates_only: frozenset[int]  # the times of those that have no time of day


def read_fills(
    path: str | os.PathLike[str], options: FileOptions = _DEFAULTS, account: str | None = None
) -> list[Trade]:
    """The fills, payments and positions of a file, a folder or an archive, in time order.

    `account` is for the rows that name none. A row that cannot be read is a `BadFill`. A column
    or a word that is not understood raises InputError.
    """
    return read_blotters([path], options, account)[0]


@no_collection()  # every row is kept to the end, so it would only walk them again and again
def read_blotters(
    paths: Iterable[str | os.PathLike[str]],
    given: FileOptions,
    account: str | None,
    configured: Configured | None = None,
) -> tuple[list[Trade], list[FillTimes]]:
    """Read files together, since one may correct or repeat another."""
    options = FileOptions(**{name: getattr(given, name) for name in _OPTIONS})
    book, warnings = configured or Configured(), Warnings()
    entries: list[Entry] = []
    reports = []
    with tempfile.TemporaryDirectory(prefix="streamanova-") as scratch:
        for source in find_sources(paths, lambda: scratch):
            reports.append(report := Report(source.label))
            try:
                sheets = read_sheets(source, options, scratch)
                every = [Roles(sheet, source, options, warnings) for sheet in sheets]
                entries += _entries(_sheets_of_fills(every, report), book, report, account)
            except UnclearFile as error:
                raise InputError(error.about(source.label)) from None
    entries.sort(key=lambda entry: entry.time)
    reconcile.add_fees(entries)
    reconcile.name_contracts(entries, book.symbols)
    terms.use_configured_names(entries, book)
    reconcile.drop_repeats(entries)
    reconcile.apply_corrections(entries)
    terms.convert_currencies(entries, book.ledger)
    reconcile.follow_holdings(entries, book.ledger)
    if configured:
        terms.check_terms(entries, configured, warnings)
    made = {entry: trade for entry in entries if (trade := _trade(entry))}
    trades, times = list(made.values()), []
    by_file = {rows[0].report: rows for rows in reconcile.grouped(made, lambda e: e.report)}
    for report in reports:
        own = of_meaning(by_file.get(report, []), Meaning.FILL)
        _tell(report, own, options.strict, warnings)
        trades += report.unreadable + report.doubts
        fills = tuple(fill for fill in map(made.get, own) if isinstance(fill, Fill))
        dates = frozenset(entry.time for entry in own if not entry.has_time_of_day)
        times.append(FillTimes(report.label, fills, report.local_zone, dates))
    return sorted(trades, key=lambda trade: trade.time), times


def _sheets_of_fills(every: list[Roles], report: Report) -> list[Roles]:
    """Of a statement in sections, those of a known source, or else the only one that fits."""
    every = [roles for roles in every if roles.sheet.rows or roles.sheet.broken]
    known = [roles for roles in every if roles.broker is not UNKNOWN]
    is_statement = any(roles.sheet.title for roles in every)
    found: list[Roles] = []
    errors = []
    for roles in known if known and is_statement else every:
        try:
            roles.assign()
            found.append(roles)
        except UnclearFile as error:
            # Above the fills, or in a statement, another table is to be expected.
            if roles in known or (found and not is_statement):
                raise
            errors.append((len(roles.sheet.names), error))
    if errors and not found:
        raise max(errors, key=lambda failure: failure[0])[1]
    if len(found) > 1 and is_statement and not known:
        starts = listing(str(roles.sheet.start) for roles in found)
        raise UnclearFile(
            f"the tables at lines {starts} may each hold the fills: with --fills-columns, name "
            "a column that only the right one has"
        )
    for roles in every:
        if roles in found:
            unread.check_columns(roles)
            if roles.broker.has_round_trips:
                roles.add_closing_rows()
            report.sources[roles.broker.name] = None
        else:
            section = roles.sheet.title or f"line {roles.sheet.start}"
            rows = len(roles.sheet.rows) + len(roles.sheet.broken)
            report.passed_over[f"under {section[:40]}"] += rows
    return found


def _entries(
    sheets: list[Roles], book: Configured, report: Report, account: str | None
) -> list[Entry]:
    """Those of one file."""
    read = []
    for roles in sheets:
        if account is None and not roles.of["account"]:
            raise UnclearFile("it has no account column: give --account")
        rows = Rows(roles, book.symbols)
        read.append((roles, rows, rows.entries(report, account)))
    reconcile.drop_summaries([entry for _, _, entries in read for entry in entries])
    for roles, rows, entries in read:
        rows.check(entries)
        if direction(np.array([entry.time for entry in entries], np.int64)) < 0:
            entries.reverse()
        entries.sort(key=lambda entry: entry.time)
        reconcile.drop_totals(entries, roles, rows.size_role)
        if rows.size_role in ("filled", "running_total"):
            reconcile.undo_running_totals(entries, roles, rows.size_role, rows.is_average)
        zone = roles.timing.zone
        report.local_zone = zone if rows.times.are_local else report.local_zone
        for entry in [entry for entry in entries if entry.time in rows.times.ambiguous][:1]:
            entry.doubt(
                f"its time is ambiguous, as the clocks change then in {zone}: write the times "
                "with their offset, or give --fills-timezone an offset such as UTC-4"
            )
    return [entry for _, _, entries in read for entry in entries]


def _trade(entry: Entry) -> Trade | None:
    account, symbol, time, quantity = entry.account, entry.symbol, entry.time, entry.quantity + 0.0
    meaning = Meaning.FILL if entry.meaning is Meaning.HOLDING_MOVED else entry.meaning
    if meaning is Meaning.SPLIT:
        entry.pass_over("splits")
    elif not all(map(math.isfinite, (quantity, entry.price or 0, entry.fee))):
        entry.refuse("its numbers are out of range")
    if entry.meaning is Meaning.NOTHING:
        return None
    entry.report.read[meaning] += 1
    if meaning is Meaning.POSITION:
        return Position(account, symbol, time, quantity)
    if meaning is Meaning.PAYMENT:
        return Cash(account, time, quantity, symbol or None, entry.id, entry.currency)
    rest = entry.id, entry.fee + 0.0, entry.replaces, entry.fee_currency
    return Fill(account, symbol, time, quantity, entry.price, *rest)


def _tell(report: Report, fills: list[Entry], strict: bool, warnings: Warnings) -> None:
    log.info("%s", printable(str(report)))
    if strict and report.doubts:
        raise InputError(report.doubts[0].problem)
    for doubt in report.doubts:
        warnings.warn(doubt.problem, "doubt")
    if not report.read:
        warnings.warn(f"there are no fills in {report.label}")
    if unpriced := sum(entry.price is None for entry in fills):
        warnings.warn(
            f"{report.label}: {unpriced:,} of {len(fills):,} fills have no price, and are taken at "
            "the market's. If a column has it, give --fills-columns price=NAME"
        )
