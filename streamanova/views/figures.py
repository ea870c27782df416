"""Numbers and times as every view writes them."""

import math
from datetime import UTC, datetime, tzinfo

from streamanova.model.messages import Figure
from streamanova.model.text import amount, percent

UNKNOWN = "-"


def number(value: Figure) -> str:
    """Three figures, or whole units from 1,000."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return "1,000" if 999.5 <= value < 1000 else amount(value + 0.0).replace("-1e+03", "-1,000")


def signed(value: Figure) -> str:
    return "+" + number(value) if value is not None and 0 < value < math.inf else number(value)


def ratio(value: Figure) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return number(value) if abs(value) >= 999.95 else f"{value + 0.0:#.4g}"


def root(variation: Figure) -> Figure:
    """A variation as a standard deviation, which is the scale that people know."""
    return None if variation is None else math.sqrt(max(variation, 0.0))


def share(value: Figure) -> str:
    """A share in percent, with the digits that tell 99.6% and 0.4% from all and nothing."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value < 0.1 or value >= 0.99995:
        return percent(value) if value >= 1e-6 else "0%"
    return f"{value:.1%}" if value < 0.999 else f"{value:.2%}"


def moment(time: datetime, zone: tzinfo, today: datetime | None = None) -> str:
    """A time with its zone. The date is left out if it is that of `today`."""
    local = time.astimezone(zone)
    same_day = today is not None and today.astimezone(zone).date() == local.date()
    return local.strftime("%H:%M:%S %Z" if same_day else "%Y-%m-%d %H:%M:%S %Z")


def brief_moment(time: datetime, zone: tzinfo, today: datetime | None) -> str:
    local = time.astimezone(zone)
    same_day = today is not None and today.astimezone(zone).date() == local.date()
    return local.strftime("%H:%M %Z" if same_day else "%a %H:%M %Z")


def move(variation: Figure) -> str:
    """A variation in squared price units, as a price move. An estimate below zero reads as 0."""
    return number(root(variation))


def clock(moment: datetime | None) -> str:
    """The time of day in UTC."""
    return UNKNOWN if moment is None else f"{moment.astimezone(UTC):%H:%M:%S}"
