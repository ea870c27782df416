"""Declared rolls, splits and dividends: steps in a price that are not market moves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Any, NamedTuple

from streamanova.config import options as o
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.limits import MOST_ROLL
from streamanova.model.times import from_iso, to_datetime, to_nanoseconds

_FORM = (
    'must be tables such as { symbol = "ES", time = "2026-03-13T15:00", amount = 52.5 }, '
    'or text such as "ES 2026-03-13T15:00 amount=52.5, AAA 2026-06-10 factor=0.5"'
)


class Step(NamedTuple):
    """From `time` on, what was the price p is p × `factor` + `amount`."""

    time: int
    factor: float
    amount: float

    @property
    def is_split(self) -> bool:
        """Whether it changes what is held too."""
        return abs(self.factor - 1) > MOST_ROLL


def _time(value: Any) -> str:
    """Read a time as ISO text. No zone is added, since the hedge's own applies."""
    try:
        if isinstance(value, date | str):
            moment = datetime.fromisoformat(str(value).strip())
        else:
            moment = to_datetime(to_nanoseconds(value))
        if from_iso(moment.isoformat()) > 0 and not isinstance(value, bool):
            return moment.isoformat()
    except (ValueError, InputError):
        pass
    raise ValueError('must be a date or a time after 1970, such as "2026-03-13T15:00"')


@dataclass(frozen=True)
class Adjustment:
    symbol: str = o.option(o.REQUIRED, o.text, "whose price steps")
    time: str = o.option(
        o.REQUIRED, _time, "from when; without a zone, in that of the session or calendar"
    )
    factor: float | None = o.option(
        None, o.number(1e-9, 1e9), "the new price over the old: 0.5 for a 2-for-1 split"
    )
    amount: float | None = o.option(
        None, o.number(-1e18, 1e18), "the new price less the old: below 0 for a dividend"
    )

    def __post_init__(self) -> None:
        if (self.factor is None) == (self.amount is None):
            raise ConfigError("give either a 'factor' or an 'amount'")


def read_adjustments(value: Any) -> tuple[dict[str, Any], ...]:
    """Read adjustments from tables or text, and return them as dicts without repeats."""
    if isinstance(value, str):
        value = [_from_text(part) for part in value.split(",") if part.strip()]
    if not isinstance(value, Mapping | list | tuple):
        raise ValueError(_FORM)
    tables = enumerate([value] if isinstance(value, Mapping) else value, 1)
    distinct = dict.fromkeys(o.build(Adjustment, t, f"adjustments {n}") for n, t in tables)
    return tuple({k: v for k, v in vars(each).items() if v is not None} for each in distinct)


def _from_text(text: str) -> dict[str, str]:
    words = text.strip().rsplit(maxsplit=2)
    if len(words) < 3 or "=" not in words[2]:
        raise ValueError(_FORM)
    key, _, number = words[2].partition("=")
    return {"symbol": words[0], "time": words[1], key: number}


def steps_of(adjustments: Iterable[Mapping[str, Any]], symbol: str, zone: tzinfo) -> list[Step]:
    """Return a symbol's steps in time order, combining those that share a time."""
    steps: dict[int, Step] = {}
    for each in adjustments:
        if each["symbol"] == symbol:
            time, factor = from_iso(each["time"], zone), each.get("factor", 1.0)
            _, scaled, added = steps.get(time, Step(time, 1.0, 0.0))
            steps[time] = Step(time, scaled * factor, added * factor + each.get("amount", 0.0))
    return sorted(steps.values())
