"""What an estimate says of the best hedge and of its data, in plain words."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime, tzinfo
from typing import Literal

from streamanova.model.limits import EVERY
from streamanova.model.messages import Action, Alert, Estimate, Figure
from streamanova.model.text import listing, percent, printable, span
from streamanova.views import figures
from streamanova.views.figures import has_tolerance, is_closed
from streamanova.views.formatting import (
    UNKNOWN,
    bounds,
    brief_moment,
    count,
    number,
    ratio,
    share,
    signed,
    spread,
)

MOST_PARTS = 3  # of a basket, that are spelled out

Drops = Mapping[str, Mapping[str, int]]  # counts by symbol, then by reason


def kind(alert: Alert) -> str:
    return alert.kind.replace("_", " ")


def dated(alert: Alert, zone: tzinfo, now: datetime | None) -> str:
    """A message has the figures of when it fired, so beside later ones it needs that time."""
    return f"At {brief_moment(alert.since, zone, now)}: {alert.message}"


def sentence(text: str) -> str:
    """End with a full stop. The first letter is left alone, since it may begin a symbol."""
    return text.rstrip(".") + "."


def as_sentence(words: str) -> str:
    """Capitalise and end a sentence. Only for text that cannot begin with a symbol."""
    return sentence(words[0].upper() + words[1:])


def first_clause(text: str) -> str:
    """A reason without its remedy, for a table."""
    return re.split(r"[:.;] ", text)[0].rstrip(".")


def mark_if_supposed(text: str, e: Estimate) -> str:
    return text + "*" if text != UNKNOWN and figures.supposes_best_hedge(e) else text


def ratio_or_position(e: Estimate) -> tuple[str, Callable[[Figure], str]]:
    """What `figures.ratios` are called for this hedge, and how they are written."""
    return ("position", signed) if figures.is_netted(e) else ("ratio", ratio)


def instruments(e: Estimate) -> str:
    *others, last = figures.ratios(e)
    return f"{', '.join(others)} and {last}" if others else last


def target(e: Estimate) -> str:
    """A basket goes by its hedge's name, if it was given one."""
    if e.target == EVERY:
        return f"what {e.account} holds"
    named = not e.hedge.startswith(e.target.replace("|", "/") + ":")
    if len(e.parts) > 1 and named:
        return e.hedge
    return "the basket" if len(e.parts) > MOST_PARTS else e.target


def legs(e: Estimate) -> str:
    if not e.target:  # a blank session
        return ""
    if e.target == EVERY:
        return f"all else in account {e.account}, hedged with {instruments(e)}"
    what = f"a basket of {listing(e.parts, MOST_PARTS)}" if len(e.parts) > MOST_PARTS else e.target
    return f"{what} hedged with {instruments(e)}" + (
        f", in account {e.account}" if e.account else ""
    )


def waiting(e: Estimate) -> str:
    """Why a figure is missing."""
    if e.waiting_for:
        return sentence(f"{'It needed' if is_closed(e) else 'Waiting for'} {e.waiting_for}")
    return (
        "The session had too little data for this." if is_closed(e) else "Waiting for more ticks."
    )


def verdict(e: Estimate) -> str:
    """What one session says about the best hedge that could be held."""
    if e.status == "stale":
        return f"A leg has gone silent, so these figures are old. {waiting(e)}"
    if e.verdict == "warming_up" or e.r2 is None:
        return f"{'Too little data for a verdict' if is_closed(e) else 'Warming up'}. {waiting(e)}"
    r2, low, high = figures.r2(e)
    best = f"The best hedge with {instruments(e)} leaves"
    if r2 is None:
        if e.verdict == "rejected" and has_tolerance(e):
            return f"{best} more than the tolerance, though how much cannot be told."
        return f"The data cannot tell how much of {target(e)} can be hedged. {waiting(e)}"
    band = "" if low is None or high is None else bounds((1 - high, 1 - low), share)
    leaves = f"{best} {share(1 - e.r2)}{band} of the variation of {target(e)}."
    if not e.error and low is not None:  # an estimate of zero is no proof of zero
        leaves = (
            f"{best} too little of the variation of {target(e)} to measure: "
            f"at most {share(1 - low)}."
        )
    text = f"{leaves} {_judgement(e, e.r2)}"
    return f"{text} {waiting(e)}" if e.waiting_for else text


def _judgement(e: Estimate, r2: float) -> str:
    if e.tolerance is None or not has_tolerance(e):
        if e.verdict == "ok":
            return "That cannot be told from a perfect hedge."
        return "Set a tolerance to have that judged."
    limit = f"the tolerance of {percent(e.tolerance)}"
    if e.verdict == "ok":
        past = 1 - r2 > e.tolerance
        return (
            f"That is past {limit}, but within what chance allows."
            if past
            else f"That is within {limit}."
        )
    if e.verdict == "inconclusive":
        return f"The data cannot tell whether that is within {limit}."
    # The test on the latest blocks can reject a hedge whose session as a whole still looks fine.
    if 1 - r2 <= e.tolerance and e.recent_r2 is not None:
        return f"It failed {limit} for a time, and its recent R² is {share(e.recent_r2)}."
    return f"That fails {limit}."


def caveats(e: Estimate) -> Iterator[str]:
    """Notes that qualify the figures: an unusual session, a lag, collinearity or a slow leg."""
    if marks := unusual(e):
        yield f"Beside its earlier sessions, this one had {' and '.join(marks)}."
    if e.lag:
        order, lag = "trails" if e.lag > 0 else "leads", span(abs(e.lag))
        yield f"{target(e)} {order} {instruments(e)} by {lag}; the figures are net of that lag."
    if e.collinear:
        yield (
            "The instruments move almost as one, so each single ratio is poorly known, "
            "though their sum hedges as shown."
        )
    if e.pace_leg and e.bar_seconds and len(e.ratios) > 1:
        yield f"{e.pace_leg} is the slowest leg, and sets the bars' pace of {span(e.bar_seconds)}."


def own_drops(estimates: Iterable[Estimate], counts: Drops) -> dict[str, Mapping[str, int]]:
    """Keep only the counts of dropped ticks that concern these hedges' legs."""
    symbols = set()
    for e in estimates:
        symbols |= {e.target, *e.parts, *figures.ratios(e)}
        if figures.is_old(e) and not e.parts:  # it gives a basket only as its label, `A+2*B`
            symbols |= set(re.split(r"\+|-?\d[\d.]*\*", e.target))
    return {symbol: counts[symbol] for symbol in sorted(symbols & counts.keys())}


def drop_reasons(counts: Mapping[str, int]) -> str:
    """`12 late, 1 spike`, the commonest first."""
    reasons = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in reasons if n)


def dropped(counts: Drops, most: int = 6) -> str:
    """`ETF 12 late, 1 spike; AAA 3 stub`, the symbol with most first. Empty if there are none."""
    symbols = sorted(
        (s for s in counts if any(counts[s].values())), key=lambda s: -sum(counts[s].values())
    )
    parts = [printable(f"{symbol} {drop_reasons(counts[symbol])}") for symbol in symbols[:most]]
    if len(symbols) > most:
        parts.append(f"and {count(len(symbols) - most, 'more symbol')}")
    return "; ".join(parts)


def usual(e: Estimate, name: Literal["r2", "risk"], lead: str = "usually ") -> str:
    """`usually 92.0% (88.1% to 95.0%)`: the median and range of its last sessions, or nothing."""
    median, *extremes = (getattr(e.usual, name + end, None) for end in ("", "_least", "_most"))
    if median is None:
        return ""
    write, write_median = (share, share) if name == "r2" else (number, spread)
    return lead + write_median(median) + bounds(extremes, write)


def unusual(e: Estimate) -> list[str]:
    """How a closed session lies far outside its hedge's others: `unusually high risk`."""
    marks = (
        mark.replace("r2", "R²").rpartition("_") for mark in (e.usual.unusual if e.usual else ())
    )
    return [f"unusually {side} {name}" for name, _, side in marks]


def unfinished(last_tick: datetime, zone: tzinfo) -> str:
    return f"unfinished, as of {brief_moment(last_tick, zone, last_tick)}"


def describe_action(action: Action, zone: tzinfo) -> str:
    """`muted until 14:30 UTC by kim: the vendor knows`."""
    words = "acknowledged"
    if action.until:
        words = f"muted until {brief_moment(action.until, zone, datetime.now(UTC))}"
    if action.by:
        words += f" by {action.by}"
    return f"{words}: {action.note}" if action.note else words
