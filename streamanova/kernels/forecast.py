"""The variance still to come in a session: today's level, times the rest of the day's profile.

The profile says how busy each part of the session has been, beside the average. A *usual second*
is one at that average: a second at a busy open may count for five.
"""

import math

from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, fields, record
from streamanova.model.times import DAY, SECOND

PARTS = 48  # of a session
_SESSIONS_REMEMBERED = 10
_LEAST_PARTS = 4  # that a session must have seen, to teach anything
_QUIETEST, _BUSIEST = 0.1, 30.0
_IDLE_RISE, _SURELY_IDLE = 0.25, 0.5  # a part is left out after three sessions without ticks
_LEVEL_SECONDS = 10_800.0  # over which the level forgets
_LAST_LEVEL = 0.3  # the least weight of the last session in the usual level
_CARRIED_SECONDS = 1800.0  # that the earlier sessions' level counts for, at the open
_LEAST_SECONDS, _LEAST_DAY = 60.0, 300.0  # behind a level that is read, and one that is carried
_JUMP, _TYPICAL_BLOCKS = 20.0, 8  # a block counts for at most so many typical ones
_ERRORS = 1.5  # taken off the level, for what is clear
# What is clearly to come is less by a factor, part of which fades as more of the day is seen.
_MARGIN, _EARLY_MARGIN, _ROUGH_MARGIN, _ROUGH_EARLY_MARGIN = 1.15, 0.8, 1.5, 4.5
_EARLY_SECONDS = 5400.0
_ROOM_TO_RECOVER, _ROOM_AFTER_CUT = 0.9, 0.8  # shares of what is left of a budget

FORECAST = record(
    opens="i8",
    length="i8",  # of the session; 0 before the first
    sessions="i8",  # that the profile has learnt from
    pace=("f4", PARTS),  # 0 for a part that has never been measured
    idle=("f4", PARTS),  # the chance that a part has no ticks
    today=record(
        variation=("f4", PARTS),
        seconds=("f4", PARTS),
        ticked="i8",  # a mask of parts
        **fields("f8", "watched usual_seconds typical"),
    ),
    # Its seconds are usual ones, and `profiled` is what the profile was given in the same time.
    # `carried` is the part of `variation` that is from earlier sessions.
    level=record(**fields("f8", "variation squares seconds profiled carried")),
    usual_level="f8",
)


@hot
def _part_at(forecast: Row, time: int) -> int:
    return min(max((time - forecast.opens) // max(forecast.length // PARTS, 1), 0), PARTS - 1)


@hot
def _pace_of(forecast: Row, part: int) -> float:
    return float(forecast.pace[part]) if forecast.pace[part] > 0 else 1.0


@kernel
def pace_at(forecast: Row, time: int) -> float:
    return _pace_of(forecast, _part_at(forecast, time))


@kernel
def is_rough(forecast: Row, time: int) -> bool:
    return forecast.pace[_part_at(forecast, time)] == 0


@kernel
def follow_hours(forecast: Row, opens: int, closes: int) -> None:
    """Say which session it is. When another begins, the profile learns from the last."""
    if opens != forecast.opens:
        _learn_profile(forecast)
        level, today = forecast.level, forecast.today
        level.seconds = _CARRIED_SECONDS if forecast.usual_level > 0 else 0.0
        level.variation, level.profiled = forecast.usual_level * level.seconds, 0.0
        level.carried = level.variation
        level.squares = (level.variation / 2) ** 2
        today.ticked, today.watched, today.usual_seconds, today.typical = 0, 0.0, 0.0, 0.0
        for part in range(PARTS):
            today.variation[part] = today.seconds[part] = 0.0
    forecast.opens, forecast.length = opens, closes - opens


@kernel
def _learn_profile(forecast: Row) -> None:
    today, variation, usual_seconds, parts = forecast.today, 0.0, 0.0, 0
    for part in range(PARTS):
        variation += today.variation[part]
        usual_seconds += today.seconds[part] * _pace_of(forecast, part)
        parts += today.seconds[part] > 0
    level = forecast.level
    if level.seconds < _LEAST_DAY:  # as when an account has traded heavily since
        forecast.usual_level = 0.0
    if parts < _LEAST_PARTS or not variation > 0:
        return
    is_first = forecast.sessions == 0
    forecast.sessions += 1
    weight = 1 / min(forecast.sessions, _SESSIONS_REMEMBERED)
    for part in range(PARTS):
        seconds, pace = float(today.seconds[part]), _pace_of(forecast, part)
        if seconds > 0:
            seen = today.variation[part] / seconds * usual_seconds / variation
            covered = min(2 * seconds * SECOND * PARTS / forecast.length, 1.0)
            forecast.pace[part] = pace + weight * covered * (clip(seen, _QUIETEST, _BUSIEST) - pace)
        if today.ticked >> part & 1:
            forecast.idle[part] = 0.0
        elif is_first and forecast.length >= DAY:  # no hours were stated, so the ticks tell them
            forecast.idle[part] = 1.0
        else:
            forecast.idle[part] += _IDLE_RISE * (1 - forecast.idle[part])
    if level.seconds >= _LEAST_DAY and level.profiled > 0:
        scale = max(level.variation - level.carried, 0.0) / level.profiled
        weight = max(weight, _LAST_LEVEL) if forecast.usual_level > 0 else 1.0
        forecast.usual_level += weight * (scale * variation / usual_seconds - forecast.usual_level)


@kernel
def add_to_profile(forecast: Row, time: int, seconds: float, variation: float) -> float:
    """Add a variation that does not depend on the size held; NaN if nothing is held.

    Returns the share of it that counts, which is small for a jump.
    """
    today, part = forecast.today, _part_at(forecast, time)
    today.ticked |= 1 << part
    today.watched += seconds
    today.usual_seconds += seconds * _pace_of(forecast, part)
    if math.isnan(variation):
        return 1.0
    counted = min(variation, _JUMP * today.typical) if today.typical > 0 else variation
    weight = max(seconds / today.watched, 1 / _TYPICAL_BLOCKS)
    today.typical += weight * (counted - today.typical)
    today.variation[part] += counted
    forecast.level.profiled += counted
    today.seconds[part] += seconds
    return counted / variation if variation > 0 else 1.0


@kernel
def add_to_level(forecast: Row, time: int, seconds: float, variation: float) -> None:
    level = forecast.level
    fade_level(forecast, max(1 - seconds / _LEVEL_SECONDS, 0.0))
    level.variation += variation
    level.squares += variation * variation
    level.seconds += seconds * pace_at(forecast, time)


@kernel
def fade_level(forecast: Row, kept: float) -> None:
    level = forecast.level
    level.variation *= kept
    level.squares *= kept * kept
    level.seconds *= kept
    level.profiled *= kept
    level.carried *= kept


@kernel
def restate_level(forecast: Row, factor: float, added: float, doubt: float, worth: float) -> float:
    """Scale the level, and add a rate. Returns by how many times it has grown, or NaN.

    `doubt` is that rate's standard error, and it counts as much as `worth` seconds of the level.
    """
    level = forecast.level
    if level.seconds < _LEAST_SECONDS:
        fade_level(forecast, 0.0)
        level.seconds = worth
    before, new = level.variation, added * level.seconds
    level.variation = factor * before + new
    level.squares = factor**2 * level.squares + (doubt * level.seconds) ** 2
    growth = level.variation / before if before > 0 else NAN
    level.carried = level.carried * growth if before > 0 else level.variation
    forecast.usual_level = forecast.usual_level * growth if before > 0 else 0.0
    if new > 0 and level.seconds > worth:
        fade_level(forecast, 1 / (1 + new / level.variation * (level.seconds / worth - 1)))
    return growth


@kernel
def read_level(forecast: Row) -> tuple[float, float]:
    """The variance of a usual second, and what it clearly exceeds; NaN while it is not known."""
    level = forecast.level
    if level.seconds < _LEAST_SECONDS:
        return NAN, NAN
    least = level.variation - _ERRORS * math.sqrt(level.squares)
    return max(level.variation, 0.0) / level.seconds, max(least, 0.0) / level.seconds


@kernel
def look_ahead(forecast: Row, time: int, most: float) -> tuple[float, float]:
    """The usual seconds from that time to the close, up to `most`, and the real ones they take."""
    now, part_seconds = _part_at(forecast, time), forecast.length / SECOND / PARTS
    knows_hours = forecast.idle[now] < _SURELY_IDLE
    passed = (time - forecast.opens) / SECOND
    usual = real = 0.0
    for part in range(now, PARTS):
        seconds = clip((part + 1) * part_seconds - passed, 0.0, part_seconds)
        is_idle = knows_hours and forecast.idle[part] >= _SURELY_IDLE
        pace = 0.0 if is_idle else _pace_of(forecast, part)
        if usual + pace * seconds > most:
            return most, real + (most - usual) / pace
        usual, real = usual + pace * seconds, real + seconds
    return usual, real


@kernel
def margin_at(forecast: Row, time: int) -> float:
    """By how many times the variance to come may be overstated, since days differ."""
    early = math.exp(-forecast.today.watched / _EARLY_SECONDS)
    if is_rough(forecast, time):
        return _ROUGH_MARGIN + _ROUGH_EARLY_MARGIN * early
    return _MARGIN + _EARLY_MARGIN * early


@kernel
def is_overrun(is_firing: bool, room: float, to_come: float, clearly_to_come: float) -> bool:
    """The rule of `budget_ahead`. `room` is the budget squared, less the variance so far."""
    if is_firing:
        return to_come > _ROOM_TO_RECOVER * room
    return room < 0 or clearly_to_come > room


@kernel
def describe_overrun(forecast: Row, time: int, room: float, to_come: float) -> tuple[float, float]:
    """The share of the position to cut, and the seconds until the budget would be passed."""
    if not (room > 0 and to_come > 0):
        return 1.0, 0.0
    left = look_ahead(forecast, time, math.inf)[0]
    cut = max(1 - math.sqrt(_ROOM_AFTER_CUT * room / to_come), 0.0)
    return cut, look_ahead(forecast, time, left * room / to_come)[1]
