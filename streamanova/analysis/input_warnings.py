"""Warnings about an analysis's input that put its figures in doubt."""

from collections.abc import Iterator

from streamanova.analysis.job import Findings, Job, by_shard, journal_segments
from streamanova.config.hedge import Hedge
from streamanova.model.errors import InputError
from streamanova.model.messages import Estimate
from streamanova.model.text import listing, never_ticked, percent
from streamanova.model.times import SECOND, to_datetime
from streamanova.views.wording import dropped

# A leg that trades all day has most of its ticks outside a short session.
_MOST_OUTSIDE_SESSION = 0.9
_LATE = 60 * SECOND
_ADVICE = {
    "outside_session": "check --file-timezone against --session and --timezone",
    "not_positive": "if it is a spread, give --negative; else choose --price-column",
    "not_a_number": "choose another --price-column, or --bid-column and --ask-column",
    "one_sided": "--price-column reads one side, or the last price",
    "late": "give --sort if the rows are out of order",
    "outlier": "it may be several things under one name",
}


def about_missing(findings: Findings) -> Iterator[str]:
    """Warn of symbols that never ticked. If that leaves nothing to analyze, raise an error."""
    if not findings.missing:
        return
    missing = set(findings.missing)
    problem = never_ticked(findings.missing, findings.arrived)
    if unusable := {name: findings.dropped[name] for name in missing & findings.dropped.keys()}:
        problem += f"; dropped: {dropped(unusable)}"
    if findings.hedges:
        has_nothing = all(_cannot_run(hedge, missing) for hedge in findings.hedges)
    else:
        has_nothing = not findings.received
    if has_nothing:
        raise InputError(problem)
    yield problem


def _cannot_run(hedge: Hedge, missing: set[str]) -> bool:
    """One instrument is enough, and so is one part of a netted book."""
    lacking = missing & hedge.weights.keys()
    no_target = len(lacking) >= (len(hedge.weights) if hedge.is_netted else 1)
    return (no_target and not hedge.takes_rest) or missing.issuperset(hedge.instruments)


def mostly_dropped(findings: Findings) -> Iterator[str]:
    """Warn of each symbol that had most of its ticks dropped, but not all."""
    for symbol, reasons in findings.dropped.items():
        received, outside = findings.received.get(symbol, 0), reasons.get("outside_session", 0)
        lost = min(sum(reasons.values()), received)
        most = 2 * (lost - outside) > received - outside or lost > _MOST_OUTSIDE_SESSION * received
        if most and symbol not in findings.missing:
            reason = max(reasons, key=reasons.__getitem__)
            yield (
                f"{percent(lost / received)} of the {received:,} ticks of {symbol} were dropped, "
                f"mostly as {reason.replace('_', ' ')}, so its hedges were largely unwatched"
                + (f": {_ADVICE[reason]}" if reason in _ADVICE else "")
            )


def about_fills(job: Job, findings: Findings) -> Iterator[str]:
    """Warn of accounts with no fills, and of fills that come after the last tick."""
    accounts = {hedge.account for hedge in job.hedges if hedge.account}
    accounts |= {account.name for account in job.ledger.accounts if not account.is_group}
    idle = sorted(accounts - {trade.account for trade in job.trades})
    if idle and not journal_segments(by_shard(job)[0]):
        yield f"there is no fill or position of {listing(idle)}, so nothing is held: see --fills"
    late = [trade for trade in job.trades if trade.time > findings.last_tick + _LATE]
    if late:
        yield (
            f"{len(late):,} of {len(job.trades):,} fills and positions come after the last tick, "
            f"from {to_datetime(late[0].time):%Y-%m-%d %H:%M} UTC on: are both in one time zone?"
        )


def about_candidates(findings: Findings) -> Iterator[str]:
    """Warn of hedges whose candidates have no figures, and say why."""
    finals = (m for m in findings.messages if isinstance(m, Estimate) and m.final)
    shown = {e.hedge for e in finals if any(each.gain is not None for each in e.candidates)}
    if unranked := [h.name for h in findings.hedges if h.candidates and h.name not in shown]:
        yield (
            f"the candidates of {listing(unranked)} have no gains: "
            "no session has shown an error beyond doubt for them to remove"
        )
