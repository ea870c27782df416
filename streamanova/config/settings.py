"""The settings of one hedge, with their defaults and allowed ranges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamanova.config import options as o
from streamanova.config.adjustments import read_adjustments
from streamanova.model.errors import ConfigError
from streamanova.model.kinds import KINDS
from streamanova.model.limits import MOST_CANDIDATES, MOST_LAG

SEVERITIES = ("info", "warning", "critical")  # least first
DEFAULT_SEVERITY = {name: kind.severity for name, kind in KINDS.items() if kind.of_a_hedge}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
PERFECT = 1e-5  # the tolerance that stands for none: it absorbs carry and float rounding
MOST_CONFIDENCE = 0.999999
HOURS = ("session", "timezone", "days", "calendar")  # the settings that say when sessions are

_DAY, _YEAR = 86_400, 366 * 86_400
_HOURS = re.compile(r"(\d\d?):(\d\d)\s*[-–]\s*(\d\d?):(\d\d)", re.ASCII)


def _hours(value: Any) -> str:
    parts = _HOURS.fullmatch(str(value).strip())
    h1, m1, h2, m2 = map(int, parts.groups()) if parts else (99, 0, 0, 0)
    if h1 > 23 or max(m1, m2) > 59 or h2 * 60 + m2 > 1440:
        raise ValueError('must be opening and closing times, such as "09:30-16:00"')
    return f"{h1:02}:{m1:02}-{h2:02}:{m2:02}"


def _weekdays(value: Any) -> str:
    days: set[int] = set()
    for part in ",".join(o.texts(value)).lower().split(","):
        ends = [name.strip()[:3] for name in part.split("-")]
        if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
            raise ValueError('must be days of the week, such as "mon-fri" or "mon,wed"')
        first, last = WEEKDAYS.index(ends[0]), WEEKDAYS.index(ends[-1])
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return ",".join(WEEKDAYS[day] for day in sorted(days))


def _negative(value: Any) -> bool | tuple[str, ...]:
    try:
        return o.flag(value)
    except ValueError:
        return o.texts(value.split(",") if isinstance(value, str) else value)


def _severities(value: Any) -> dict[str, str]:
    if isinstance(value, str):
        value = dict(part.partition("=")[::2] for part in value.split(","))
    if not isinstance(value, Mapping):
        raise ValueError('must be a table by kind of alert, such as { jump = "critical" }')
    kind, level = o.choice(*DEFAULT_SEVERITY), o.choice(*SEVERITIES, "off")
    return {kind(key): level(item) for key, item in value.items()}


def _candidates(value: Any) -> tuple[str, ...]:
    symbols = o.texts(
        [part.strip() for part in value.split(",")] if isinstance(value, str) else value
    )
    symbols = tuple(dict.fromkeys(filter(None, symbols)))
    if len(symbols) > MOST_CANDIDATES:
        raise ValueError(f"must be at most {MOST_CANDIDATES} symbols")
    return symbols


def _multipliers(value: Any) -> dict[str, float]:
    if isinstance(value, str):
        value = dict(part.strip().rpartition("=")[::2] for part in value.split(","))
    try:
        return {o.text(symbol): _POSITIVE(each) for symbol, each in value.items()}
    except (AttributeError, ValueError):
        raise ValueError("must give symbols a number above 0, such as { ES = 50 }") from None


def _lag(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    leads = isinstance(value, str) and value.strip().startswith("-")
    lag = -o.seconds(value.strip()[1:]) if leads else o.seconds(value)
    if not abs(lag) <= MOST_LAG:
        raise ValueError(
            f'must be "auto", 0 for off, or up to {MOST_LAG:g} s by which the target trails, '
            'such as "15s" ("-15s" if it leads)'
        )
    return lag + 0.0


def _loss_from(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() in ("close", "open"):
        return value.strip().lower()
    if not 60 <= o.seconds(value) <= 31 * _DAY:
        raise ValueError('must be "close", "open", or a span from a minute to 31 days, as "24h"')
    return o.seconds(value)


_POSITIVE = o.number(0, 1e18, ends="(]")
_SHARE = o.number(0, 1, ends="[)")


@dataclass(frozen=True, slots=True)
class Settings:
    """Durations are in seconds."""

    sample_every: float = o.option(
        1.0, o.duration(0, _DAY), "least time between samples of anova; 0 takes every tick"
    )
    window: float = o.option(150.0, o.duration(0.001, _DAY), "the window of anova's ratio")
    anova_alpha: float = o.option(0.5, o.number(0, 1), "the α of anova's zz_alpha")
    horizon: float = o.option(4.0, o.duration(0.001, _DAY), "least length of a bar")
    confidence: float = o.option(0.95, o.number(0.5, MOST_CONFIDENCE), "level of bands and tests")
    tolerance: float | None = o.option(
        None,
        _SHARE,
        "the largest acceptable 1 - R²; at least 1e-5, which absorbs carry and rounding (perfect)",
    )
    candidates: tuple[str, ...] = o.option(
        (), _candidates, "up to 20 symbols, each tried as a further instrument"
    )
    lag: float | str = o.option(
        "auto", _lag, "by how long the target trails: auto to find it, or 0 for off"
    )
    estimate_every: float = o.option(
        60.0, o.duration(0.001, _YEAR), "tick time between the estimates of a result or a history"
    )
    delta_tolerance: float = o.option(
        0.01, _SHARE, "share of the target's variation that a wrong delta may add"
    )
    delta_max_age: float | None = o.option(
        None, o.duration(0.001, _YEAR), "age at which a delta from the feed counts as missing"
    )
    quantity: float | None = o.option(
        None,
        o.number(-1e18, 1e18),
        "position in the target, in contracts, for the money figures; short is negative",
    )
    account: str | None = o.option(None, o.text, "whose positions and fills say what is held")
    rehedge_grace: float = o.option(
        60.0, o.duration(0, _DAY), "how long a fill may leave the hedge lifted before delta_off"
    )
    risk_price: float = o.option(
        0.25, _POSITIVE, "what the desk would pay to be rid of one unit of risk"
    )
    target_multiplier: float = o.option(1.0, _POSITIVE, "money per point of one target contract")
    instrument_multiplier: float = o.option(
        1.0, _POSITIVE, "money per point of one instrument contract"
    )
    multipliers: Mapping[str, float] = o.option(
        dict, _multipliers, "money per point by symbol, such as ES=50, in place of those two"
    )
    budget: float | None = o.option(
        None, _POSITIVE, "most risk in a session, as a standard deviation of P&L"
    )
    loss_limit: float | None = o.option(None, _POSITIVE, "most loss, as a positive sum of money")
    loss_from: float | str = o.option(
        "close", _loss_from, "whence a loss counts: the last close, the open, or a span such as 24h"
    )
    max_gap: float = o.option(
        300.0, o.duration(0.001, _YEAR), "silence of a leg beyond which the move enters no sum"
    )
    stale_after: float | None = o.option(
        None, o.duration(0.001, _YEAR), "silence of a leg that raises stale_feed (max_gap)"
    )
    session: str | None = o.option(None, _hours, "trading hours, such as 09:30-16:00 (all day)")
    timezone: str | None = o.option(None, o.time_zone, "time zone of the session (UTC)")
    days: str | None = o.option(None, _weekdays, "days on which a session closes, such as mon-fri")
    calendar: str | None = o.option(
        None, o.text, "exchange calendar, such as XNYS, in place of those three"
    )
    filters: bool = o.option(True, o.flag, "drop lone prints and stub quotes")
    spike_moves: float = o.option(
        20.0, o.number(0), "mean moves beyond which a print awaits the next one; 0 is off"
    )
    stub_spreads: float = o.option(
        10.0, o.number(0), "usual spreads beyond which a quote is a stub; 0 is off"
    )
    negative: bool | tuple[str, ...] = o.option(
        False, _negative, "symbols whose price may be zero or below, or true for all"
    )
    adjustments: tuple[Mapping[str, Any], ...] = o.option(
        (), read_adjustments, "rolls, splits and dividends, whose steps are no moves"
    )
    severity: Mapping[str, str] = o.option(
        dict, _severities, "by kind, such as jump=critical or gap=off"
    )

    def __post_init__(self) -> None:
        for key in "budget", "loss_limit":
            if getattr(self, key) is not None and self.quantity is self.account is None:
                raise ConfigError(
                    f"{key} = {getattr(self, key):g} is money, so set 'quantity' too, or 'account'"
                )
        if self.account is not None and self.quantity is not None:
            raise ConfigError(f"account = {self.account!r} says what is held: remove 'quantity'")
        if self.calendar and (self.session or self.days):
            raise ConfigError(
                f"calendar = {self.calendar!r} sets the hours and days: remove 'session' and 'days'"
            )

    def may_be_negative(self, symbol: str) -> bool:
        return self.negative if isinstance(self.negative, bool) else symbol in self.negative

    def severity_of(self, kind: str) -> str:
        if kind in self.severity:
            return self.severity[kind]
        # Most real hedges are imperfect, so that is news only against a chosen tolerance.
        if kind == "imperfect_hedge" and self.tolerance is None:
            return "info"
        return DEFAULT_SEVERITY[kind]


def inherit(own: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`own`, with `defaults` for the settings that it leaves open. Both have been checked."""
    inherited = dict(defaults)
    # What states its hours one way does not inherit them the other way.
    if "calendar" in own:
        inherited = {k: v for k, v in inherited.items() if k not in ("session", "days")}
    if "session" in own:
        inherited.pop("calendar", None)
    # Nor does a hedge that says what it holds.
    if own.get("account") is not None:
        inherited.pop("quantity", None)
    if "quantity" in own or "delta" in own:
        inherited.pop("account", None)
    table = inherited | dict(own)
    for key in inherited.keys() & {"severity", "multipliers"}:
        table[key] = inherited[key] | table[key]
    if "adjustments" in inherited:
        table["adjustments"] = inherited["adjustments"] + table["adjustments"]
    return table
