"""Proposes a book's limits from three runs of the monitor.

The first finds the silences and the horizon. Those change the figures, so a second run measures
the error and the risk under them. A third shows what the limits would have raised. Accounts
and groups get their limits from the first.
"""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from streamanova.analysis.calibration import limits
from streamanova.analysis.calibration.limits import (
    AccountDay,
    DaySummary,
    summarise_accounts,
    summarise_days,
    whole_days,
)
from streamanova.analysis.job import Job, Runner
from streamanova.analysis.result import Result
from streamanova.analysis.sessions import read_sessions
from streamanova.analysis.silences import BySession
from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.model.errors import InputError
from streamanova.model.limits import EVERY
from streamanova.model.messages import Message
from streamanova.model.text import listing, span
from streamanova.storage.archive import Archive

log = logging.getLogger(__name__)


@dataclass
class Proposal:
    """One hedge's proposed limits, and the figures behind them."""

    hedge: Hedge  # with the limits so far
    days: list[DaySummary]
    given: Mapping[str, Any]  # settings that the user has fixed
    replayed: bool = True  # whether the days come from ticks, and not from an archive
    silences: dict[str, float] = field(default_factory=dict)  # the longest, by date
    breaks: dict[str, float] = field(default_factory=dict)
    paused: bool = False  # whether `stale_after` had to allow for those
    hours: tuple[int, int] | None = None  # a typical first and last time of all legs together
    reverting: tuple[float, float] | None = None  # a bar's length, and the error's share left
    odds: limits.Spread | None = None
    risks: limits.Spread | None = None
    fired: dict[str, set[str]] = field(default_factory=dict)  # by date

    def choose(self, **settings: float) -> None:
        free = {key: value for key, value in settings.items() if key not in self.given}
        self.hedge = self.hedge.with_overrides(free)


@dataclass
class AccountProposal:
    """The proposed limits of an account or a group."""

    account: Account  # with those limits
    days: list[AccountDay]


@dataclass
class Calibration:
    hedges: list[Proposal]
    accounts: list[AccountProposal]
    ledger: LedgerConfig | None  # under which the figures were measured; an archive has none


def propose(job: Job, run: Runner, last: int) -> Calibration:
    """Limits for the job's hedges, accounts and groups, from each one's `last` sessions."""
    archived = _read_archive(job, last)
    messages: list[Message] = [*archived.alerts, *archived.estimates, *archived.statements]
    messages.sort(key=lambda message: message.time.timestamp() if message.time else 0)
    stored = summarise_days(messages)
    proposals = {
        hedge.name: Proposal(hedge, whole_days(stored[hedge.name], last), {}, replayed=False)
        for hedge in archived.hedges
    }
    accounts, ledger = summarise_accounts(messages), None
    if not messages or any(Path(job.files[0]).glob("**/journal/*.journal")):
        findings = run(replace(job, silences=True, statements=True))
        ledger = findings.ledger
        for name, of_account in summarise_accounts(findings.messages).items():
            accounts[name] = max(of_account, accounts.get(name, []), key=len)
        replayed = summarise_days(findings.messages)
        for hedge in findings.hedges:
            days = whole_days(replayed[hedge.name], last)
            kept = proposals.get(hedge.name)
            if kept is None or len(kept.days) <= len(days):
                kept = proposals[hedge.name] = Proposal(hedge, days, job.overrides)
            _measure_silences(kept, findings.silences.get(hedge.name, {}), days)
    # A thin leg may have had no figures only because every move was a gap.
    changed = [proposal for proposal in proposals.values() if _choose_bars(proposal)]
    job = job.with_hedges(proposal.hedge for proposal in proposals.values() if proposal.replayed)
    for proposal, days in _replay(job, run, changed):
        proposal.days = whole_days(days, last)
    ready = _with_days(list(proposals.values()), any(accounts.values()))
    for proposal in ready:
        _choose_limits(proposal)
        proposal.fired = {day.date: _implied_alerts(day, proposal.hedge) for day in proposal.days}
    _backtest(job, run, ready)
    _backtest(job, run, [proposal for proposal in ready if _allow_for_pause(proposal)])
    # A limit that the user gives is that of the hedges, if there are any.
    given = {} if proposals else job.overrides
    of_accounts = _propose_for_accounts(accounts, ledger or job.ledger, given, last)
    return Calibration(list(proposals.values()), of_accounts, ledger)


def _propose_for_accounts(
    days: Mapping[str, list[AccountDay]], ledger: LedgerConfig, given: Mapping[str, Any], last: int
) -> list[AccountProposal]:
    listed = {account.name: account for account in ledger.accounts}
    proposals = []
    for name in dict.fromkeys([*listed, *days]):
        recent = days.get(name, [])[-last:]
        if not (recent or name in listed):
            continue
        account = listed.get(name) or _unlisted(name, days)
        table = account.to_table()
        if recent:
            risks = limits.spread_of([day.risk for day in recent if day.risk], power=0.5)
            losses = [day.worst_loss for day in recent]
            chosen = {
                "budget": limits.budget(risks),
                "loss_limit": limits.loss_limit(risks, losses),
            }
            fixed = {} if account.is_group else given
            table |= {key: fixed.get(key, value) for key, value in chosen.items()}
        proposals.append(AccountProposal(Account.from_table(table), recent))
    return sorted(proposals, key=lambda proposal: not proposal.account.is_group)


def _unlisted(name: str, days: Mapping[str, list[AccountDay]]) -> Account:
    """An account or a group that only its statements describe."""
    if name == EVERY:  # the sum of all needs a name to have limits
        names = (f"FIRM{number or ''}" for number in itertools.count())
        return Account(next(name for name in names if name not in days), of=EVERY)
    members = {each: own[-1].final.members if own else () for each, own in days.items()}
    accounts = {each for each, its in members.items() if not its and each != EVERY}
    is_of_all = set(members[name]) == accounts and EVERY not in days
    return Account(name, of=EVERY if members[name] and is_of_all else members[name] or None)


def _backtest(job: Job, run: Runner, proposals: list[Proposal]) -> None:
    for proposal, days in _replay(job, run, proposals):
        proposal.fired = {day.date: day.fired for day in days if day.date in proposal.fired}


def _allow_for_pause(proposal: Proposal) -> bool:
    """Raise `stale_after` if it fires on most days, as it does for a leg with shorter hours."""
    stale = [date for date, kinds in proposal.fired.items() if "stale_feed" in kinds]
    if 2 * len(stale) <= len(proposal.fired) or "stale_after" in proposal.given:
        return False
    pauses = [proposal.breaks.get(date, 0.0) for date in stale]
    raised = limits.beyond_pause(pauses, proposal.hedge.settings["stale_after"])
    proposal.choose(stale_after=raised)
    proposal.paused = True
    log.warning(
        "%s is quiet only with a stale_after of %s: a --session in which all its legs trade "
        "would allow a shorter one",
        proposal.hedge.name,
        span(raised),
    )
    return True


def _read_archive(job: Job, last: int) -> Result:
    """A service's closed sessions; none if the job changes its hedges or settings."""
    state = Path(job.files[0])
    as_run = len(job.files) == 1 and not (job.hedges or job.overrides)
    if not (as_run and state.is_dir() and Archive(state).dates()):
        return Result([], [])
    return read_sessions(state, last=last)


def _with_days(proposals: list[Proposal], accounts_have_days: bool) -> list[Proposal]:
    ready = [proposal for proposal in proposals if proposal.days]
    cold = listing(proposal.hedge.name for proposal in proposals if not proposal.days)
    problem = f"no session of {cold} got past its warm-up: analyze says what it waited for"
    if not (ready or accounts_have_days):
        raise InputError(problem if proposals else "no account ran a risk that could be measured")
    if len(ready) < len(proposals):
        log.warning("%s", problem)
    if few := [f"{p.hedge.name} has {len(p.days)}" for p in ready if len(p.days) < limits.FEW_DAYS]:
        log.warning(
            "fewer than %d days cannot show how days differ, so these limits are rough: %s",
            limits.FEW_DAYS,
            listing(few),
        )
    return ready


def _replay(
    job: Job, run: Runner, proposals: Sequence[Proposal]
) -> list[tuple[Proposal, list[DaySummary]]]:
    chosen = [proposal for proposal in proposals if proposal.replayed]
    if not chosen:
        return []
    days = summarise_days(run(job.narrowed_to([proposal.hedge for proposal in chosen])).messages)
    return [(proposal, days[proposal.hedge.name]) for proposal in chosen]


def _measure_silences(
    proposal: Proposal, legs: Mapping[str, BySession], days: list[DaySummary]
) -> None:
    """Record the silences and hours of `days`, or of every date if no day has figures."""
    dates = {day.date for day in days} or {date for leg in legs.values() for date in leg}
    spans = []
    for date in sorted(dates):
        present = [leg[date] for leg in legs.values() if date in leg]
        if present:
            proposal.silences[date], proposal.breaks[date] = limits.longest_silence(present)
            spans.append((max(leg.first for leg in present), min(leg.last for leg in present)))
    if spans:
        proposal.hours = sorted(spans, key=lambda span: span[1] - span[0])[len(spans) // 2]


def _choose_bars(proposal: Proposal) -> bool:
    """Choose the settings that decide the figures, and say whether they have changed."""
    settings = proposal.hedge.resolve()
    proposal.reverting = limits.reverting_bars(proposal.days)
    # An archive's figures belong to the bars on which they were measured.
    longer = proposal.reverting if proposal.replayed else None
    silent = limits.stale_after(list(proposal.silences.values())) if proposal.silences else 0.0
    proposal.choose(horizon=longer[0] if longer else settings.horizon)
    proposal.choose(max_gap=max(silent, settings.max_gap))
    return proposal.hedge.resolve() != settings


def _choose_limits(proposal: Proposal) -> None:
    settings, silences = proposal.hedge.resolve(), list(proposal.silences.values())
    as_before = settings.stale_after or settings.max_gap
    proposal.choose(stale_after=limits.stale_after(silences) if silences else as_before)
    proposal.odds = limits.error_odds(proposal.days)
    proposal.choose(tolerance=limits.tolerance(proposal.odds))
    if risks := [day.risk for day in proposal.days if day.risk]:
        proposal.risks = limits.spread_of(risks, power=0.5)
        losses = [day.worst_loss for day in proposal.days if day.risk]
        proposal.choose(budget=limits.budget(proposal.risks))
        proposal.choose(loss_limit=limits.loss_limit(proposal.risks, losses))


def _implied_alerts(day: DaySummary, hedge: Hedge) -> set[str]:
    """The alerts that a day's figures imply, where its ticks are gone."""
    settings, money = hedge.resolve(), day.final.money
    low = (day.final.error_interval or (day.final.error_low,))[0] or 0.0
    passed = {
        "imperfect_hedge": (low / (day.final.total or 1), settings.tolerance),
        "over_budget": ((money and (money.risk_low or money.error_sd_low)) or 0.0, settings.budget),
        "loss_limit": (day.worst_loss, settings.loss_limit),
    }
    others = day.fired - passed.keys() - {"stale_feed"}
    return others | {kind for kind, (value, limit) in passed.items() if limit and value > limit}
