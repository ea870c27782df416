"""Writes proposals as a configuration, with comments that explain them."""

import math
import statistics
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from streamanova.analysis.accounts import UNNAMED
from streamanova.analysis.calibration import limits
from streamanova.analysis.calibration.proposal import AccountProposal, Calibration, Proposal
from streamanova.config.accounts import LedgerConfig
from streamanova.config.toml import to_key, to_toml
from streamanova.model.text import amount, listing, percent, printable, span
from streamanova.model.times import DAY, to_datetime

_LIMITS = ("tolerance", "budget", "loss_limit", "stale_after", "max_gap", "horizon")
_DURATIONS = ("stale_after", "max_gap", "horizon")
_WIDTH = 100
_MOST_DATES = 31
_WIDE_SPREAD = 0.3  # from which three times the error may stay within the tolerance
_WEAK_HEDGE = 0.75
_MOST_OF_A_DAY = 0.8 * DAY
_ROUGH = f"Warning: with fewer than {limits.FEW_DAYS} days these limits are rough."


def as_configuration(calibration: Calibration) -> str:
    ledger = calibration.ledger or LedgerConfig()
    # A hedge's table has all its settings, but an account without hedges needs the defaults.
    shared = {"[defaults]": ledger.defaults if calibration.accounts else {}}
    shared |= {"[currencies]": ledger.currencies, "[contracts]": ledger.contracts}
    tables = [_table(header, table) for header, table in shared.items() if table]
    if calibration.accounts and calibration.ledger is None:
        tables.append(iter(["# An archive has no [contracts] or [currencies]: keep your own."]))
    for each in calibration.accounts:
        words = _account_explanation(each)
        tables.append(
            _table("[[account]]", each.account.to_table(), words, _money_notes(each.days))
        )
    for proposal in calibration.hedges:
        notes = _notes(proposal) | dict.fromkeys(proposal.given, "as given")
        tables.append(_table("[[hedge]]", proposal.hedge.to_table(), _explanation(proposal), notes))
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def _table(
    header: str,
    settings: Mapping[str, Any],
    explanation: Iterable[str] = (),
    notes: Mapping[str, str] | None = None,
) -> Iterator[str]:
    for sentence in explanation:
        lines = textwrap.wrap(printable(sentence), _WIDTH - 4, break_on_hyphens=False)
        yield from (f"#   {line}" if number else f"# {line}" for number, line in enumerate(lines))
    yield header
    table = dict(settings)
    chosen = {key: table.pop(key) for key in _LIMITS if key in table}
    yield from (f"{to_key(key)} = {to_toml(value)}" for key, value in table.items())
    for key, value in chosen.items():
        line = f"{key} = {to_toml(_duration(value) if key in _DURATIONS else value)}"
        yield f"{line:24}  # {notes[key]}" if notes and key in notes else line


def _duration(seconds: float) -> str | float:
    units = (("h", 3600), ("m", 60), ("s", 1))
    return next((f"{seconds / size:.0f}{u}" for u, size in units if seconds % size == 0), seconds)


def _range(values: Sequence[float], show: Callable[[float], str]) -> str:
    least, middle, most = map(show, (min(values), statistics.median(values), max(values)))
    return middle if least == most else f"median {middle}, from {least} to {most}"


def _notes(proposal: Proposal) -> dict[str, str]:
    """Return a comment for each limit, with the figures that were observed."""
    days, notes = proposal.days, _money_notes(proposal.days)
    if days:
        notes["tolerance"] = f"1 - R²: {_range([day.share for day in days], '{:.2g}'.format)}"
    silences = list(proposal.silences.values())
    notes["stale_after"] = (
        f"longest silence: {_range(silences, span)}" if silences else "as before: no ticks are left"
    )
    if proposal.paused:
        notes["stale_after"] = "raised until the daily pause is quiet"
    if proposal.reverting:
        seconds, left = proposal.reverting
        notes["horizon"] = (
            f"a basis reverts: bars of {span(seconds)} leave {percent(left)} of the error"
        )
    return notes


def _money_notes(days: Sequence[limits.DaySummary | limits.AccountDay]) -> dict[str, str]:
    held = [day for day in days if day.risk]
    if not held:
        return {}
    return {
        "budget": f"risk: {_range([day.risk or 0 for day in held], amount)}",
        "loss_limit": f"worst loss: {_range([day.worst_loss for day in held], amount)}",
    }


def _account_explanation(proposal: AccountProposal) -> Iterator[str]:
    account, days = proposal.account, proposal.days
    if not days:
        yield f"{account.name}: no session has a risk for all that was held, so it gets no limit."
        return
    yield f"{account.name}, from {_count_and_dates([day.date for day in days])}."
    if len(days) < limits.FEW_DAYS:
        yield _ROUGH
    budget, loss_limit = account.settings["budget"], account.settings["loss_limit"]
    passed = [day.date for day in days if (day.risk or 0) > budget or day.worst_loss > loss_limit]
    when = listing(passed, _MOST_DATES) if passed else "none of those days"
    yield f"Its risk or loss passed these limits on {when}."


def _count_and_dates(dates: Collection[str], source: str = "") -> str:
    count = "1 day" if len(dates) == 1 else f"{len(dates)} days"
    return f"{count}{source}: {listing(dates, _MOST_DATES)}"


def _explanation(proposal: Proposal) -> Iterator[str]:
    name, days, odds = proposal.hedge.name, proposal.days, proposal.odds
    if odds is None:
        yield f"{name}: no session got past its warm-up, so no limits are proposed."
        return
    source = "" if proposal.replayed else " in the archive"
    yield f"{name}, from {_count_and_dates([day.date for day in days], source)}."
    if len(days) < limits.FEW_DAYS:
        yield _ROUGH
    else:
        yield f"The error's odds differ from day to day by a factor of {math.exp(odds.sd):.2f}."
        if odds.sd > _WIDE_SPREAD:
            yield "That is wide: a day with three times the usual error may raise nothing."
    if odds.outliers:
        outliers = listing(days[at].date for at in odds.outliers)
        yield f"Far from the others, and left out: {outliers}."
    if statistics.median(day.share for day in days) > _WEAK_HEDGE:
        yield "The hedge removes little of the target's variation, so no tolerance can say much."
    fired = [
        f"{date} ({', '.join(sorted(kinds))})" for date, kinds in proposal.fired.items() if kinds
    ]
    judged = "" if proposal.replayed else ", judging by the stored figures"
    if fired:
        yield f"These limits would still have fired on {listing(fired, _MOST_DATES)}{judged}."
    else:
        yield f"These limits would have fired on none of those days{judged}."
    if proposal.risks is None:
        yield "For a budget and a loss_limit, give --quantity, or --fills."
    if proposal.hedge.account == UNNAMED:
        yield "The fills name no account: for a service, set the one that its feed names."
    yield from _hours(proposal)


def _hours(proposal: Proposal) -> Iterator[str]:
    """Advise a session where one is needed: live, a closed market looks like a silent feed."""
    settings = proposal.hedge.resolve()
    if proposal.hours and not (settings.session or settings.calendar):
        zone = ZoneInfo(settings.timezone or "UTC")
        first, last = (f"{to_datetime(time).astimezone(zone):%H:%M}" for time in proposal.hours)
        if proposal.hours[1] - proposal.hours[0] < _MOST_OF_A_DAY:
            yield (
                f"All legs tick only from {first} to {last} ({zone}): give --session or "
                "--calendar, or stale_feed fires after each close, and budget_ahead counts the "
                "risk until midnight."
            )
    breaks = [seconds for seconds in proposal.breaks.values() if seconds]
    if 2 * len(breaks) > len(proposal.breaks):
        pause = statistics.median(breaks)
        harm = "raises stale_feed live" if (settings.stale_after or 0) < pause else "hides outages"
        yield (
            f"On most days a leg pauses for about {span(pause)}, so stale_after {harm}: "
            "choose a --session that leaves the pause out."
        )
