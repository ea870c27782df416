"""Version 2 kept a session's state in loose fields of its hedge, and had other names for some."""

from typing import Any

from streamanova.engine.migrations.state import State, table

_SESSION = (
    "day began_late resume_after lull_end basket_updates y next_estimate running frozen in_gap"
)
_HOURS = "opens closes break_from break_to calendar_runs_out"
# The old path of each field, and its new one. They are moved in this order.
_MOVED = {
    "hedges": {
        "gaps.told_size": "gaps.alerted_size",
        "gaps.untold": "gaps.unreported",
        "gaps": "session.gaps",
        "in_session": "session.is_open",
        **{name: f"session.{name}" for name in _SESSION.split()},
        "next_day": "hours.day",
        **{name: f"hours.{name}" for name in _HOURS.split()},
        "purse": "position",
        "plain_until": "fast_until",
        "lag.told_wandering": "lag.alerted_wandering",
        "method.level.told": "method.level.alerted",
    },
    "sides": {"told_lag": "alerted_lag"},
}


def from_version_2(state: State) -> State:
    arrays = dict(state.arrays)
    for name in _MOVED.keys() & arrays.keys():
        columns = _columns(arrays[name])
        for old, new in _MOVED[name].items():
            source, field = _parent(columns, old)
            if field in source:  # a state that began as version 1 lacks some
                destination, new_field = _parent(columns, new)
                destination[new_field] = source.pop(field)
        arrays[name] = table(len(arrays[name]), columns)
    return State(state.facts, arrays)


def _columns(array: Any) -> Any:
    """Nested records as nested dicts. A column with several records in a row stays whole."""
    if array.dtype.names is None or array.ndim > 1:
        return array
    return {name: _columns(array[name]) for name in array.dtype.names}


def _parent(columns: dict[str, Any], path: str) -> tuple[dict[str, Any], str]:
    """The dict that holds the path's last name, which is made if need be, and that name."""
    *parents, field = path.split(".")
    for name in parents:
        columns = columns.setdefault(name, {})
    return columns, field
