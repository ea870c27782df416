"""Numbers and times as every view writes them."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache

from streamanova.model.messages import Figure
from streamanova.model.text import amount, percent, span

UNKNOWN = "-"
_TINY_SHARE = 1e-6  # below this it is float rounding


def number(value: Figure) -> str:
    """Three figures, or whole units from 1,000."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1000 else amount(value + 0.0)


def signed(value: Figure) -> str:
    return "+" + number(value) if value is not None and 0 < value < math.inf else number(value)


def spread(value: Figure) -> str:
    """A standard deviation."""
    return UNKNOWN if number(value) == UNKNOWN else "±" + number(value)


def ratio(value: Figure) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return number(value) if abs(value) >= 999.95 else f"{value + 0.0:#.4g}"


def root(variation: Figure) -> Figure:
    """A variation as a standard deviation, the scale that people know. Below zero reads as 0."""
    return None if variation is None else math.sqrt(max(variation, 0.0))


def move(variation: Figure) -> str:
    """A variation in squared price units, as a price move."""
    return number(root(variation))


def share(value: Figure) -> str:
    """A share in percent, with the digits that tell 99.6% and 0.4% from all and nothing."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value < 0.01 or value >= 0.99995:
        return percent(value) if value >= _TINY_SHARE else "0%"
    return f"{value:.1%}" if value < 0.999 else f"{value:.2%}"


def between(figure: Sequence[Figure], write: Callable[[Figure], str], link: str = " to ") -> str:
    """The last two items of `figure` as a range. Empty unless both are known and differ."""
    low, high = map(write, figure[-2:])
    return "" if UNKNOWN in (low, high) or low == high else f"{low}{link}{high}"


def bounds(figure: Sequence[Figure], write: Callable[[Figure], str] = number) -> str:
    """That range in brackets, to follow its figure."""
    text = between(figure, write)
    return f" ({text})" if text else ""


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


@lru_cache(maxsize=20_000)
def name_order(name: str) -> str:
    """A key that sorts names as people do: H2 before H10, whatever their case."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def clock(time: datetime | None) -> str:
    """The time of day in UTC."""
    return UNKNOWN if time is None else f"{time.astimezone(UTC):%H:%M:%S}"


def moment(time: datetime, zone: tzinfo, today: datetime | None = None) -> str:
    """A time with its zone. The date is left out if it is that of `today`."""
    return f"{_date(time, zone, today, '%Y-%m-%d ')}{time.astimezone(zone):%H:%M:%S %Z}"


def brief_moment(time: datetime, zone: tzinfo, today: datetime | None) -> str:
    return f"{_date(time, zone, today, '%b %d ')}{time.astimezone(zone):%H:%M %Z}"


def since(time: datetime, zone: tzinfo, now: datetime | None) -> str:
    """A time, and how long ago it was by the feed's clock."""
    age = (now - time).total_seconds() if now else 0
    hours, minutes = divmod(round(age / 60), 60)
    if age < 1:
        return moment(time, zone, now)
    length = f"{hours} h {minutes} min" if hours else f"{minutes} min"
    return f"{moment(time, zone, now)} ({span(round(age)) if age < 120 else length} ago)"


def dates_between(first: str, last: str) -> list[str]:
    """Every date from `first` to `last`, as sessions are named."""
    start, end = date.fromisoformat(first), date.fromisoformat(last)
    return [str(start + timedelta(days=n)) for n in range((end - start).days + 1)]


def _date(time: datetime, zone: tzinfo, today: datetime | None, form: str) -> str:
    local = time.astimezone(zone)
    return "" if today and today.astimezone(zone).date() == local.date() else local.strftime(form)
