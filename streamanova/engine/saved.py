"""A monitor's state as plain arrays and JSON, and carrying it into another book."""

from typing import Any

import msgspec
import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.alerts import Announcer
from streamanova.engine.book import Book
from streamanova.engine.migrations import VERSION, State, migrate
from streamanova.engine.regime import RegimeWatch
from streamanova.engine.wiring import Table
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.state import ALERT_KINDS
from streamanova.model.messages import Alert

# A change in one of these changes what the sums mean, so the hedge starts afresh.
_SHAPING = ("sample_every", "window", "horizon", "session", "timezone", "days", "calendar")
_BY_KIND = ("firing", "fired_at")


def save(book: Book, announcer: Announcer) -> State:
    """A copy of everything, which later ticks leave alone."""
    watches = announcer.regimes
    facts = {
        "version": VERSION,
        "kinds": list(ALERT_KINDS),
        "hedges": [hedge.to_table() for hedge in book.hedges],
        "channels": [list(key) for key in book.channel_keys],
        "open_alerts": msgspec.to_builtins(
            [alert for kinds in announcer.open.values() for alert in kinds.values()]
        ),
        "regimes": {
            name: [len(watch.levels), watch.to_confirm, watch.age, watch.back_below]
            for name, watch in watches.items()
        },
    }
    levels = np.frombuffer(b"".join(watch.levels for watch in watches.values()), np.float32)
    tables = {"hedges": book.rows, "legs": book.legs, "channels": book.channels, "pool": book.pool}
    return State(facts, {k: copy_table(v) for k, v in tables.items()} | {"regime_levels": levels})


def copy_table(table: Table) -> Table:
    """As bytes, because numpy copies a structured array field by field."""
    return table.view(np.uint8).copy().view(table.dtype)


def restore(state: State) -> tuple[Book, Announcer]:
    state = migrate(state)
    book = Book([Hedge.from_table(table) for table in state.facts["hedges"]])
    carry_over(book, state, {index: index for index in range(len(book.hedges))})
    announcer = Announcer()
    for alert in msgspec.convert(state.facts["open_alerts"], list[Alert]):
        announcer.open.setdefault(alert.hedge, {})[alert.kind] = alert
    levels, start = state.arrays["regime_levels"], 0
    for name, (count, *rest) in state.facts["regimes"].items():
        announcer.regimes[name] = RegimeWatch(levels[start : start + count].tolist(), *rest)
        start += count
    return book, announcer


def survivors(old: Book, new: Book) -> dict[int, int]:
    """The old position of each hedge of `new` that goes on with its sums."""

    def shape(book: Book, index: int) -> tuple[Any, ...]:
        hedge, settings = book.hedges[index], book.settings[index]
        delta = "constant" if isinstance(hedge.delta, float) else [hedge.delta]
        shaping = (getattr(settings, key) for key in _SHAPING)
        return (list(hedge.weights.items()), hedge.instrument, delta, *shaping)

    before = {hedge.name: index for index, hedge in enumerate(old.hedges)}
    return {
        index: before[hedge.name]
        for index, hedge in enumerate(new.hedges)
        if hedge.name in before and shape(old, before[hedge.name]) == shape(new, index)
    }


def carry_over(book: Book, state: State, origin: dict[int, int]) -> None:
    """Fill a fresh book from old tables. `origin` maps its hedges to their old positions."""
    old, old_keys = state.arrays, state.facts["channels"]
    rows, old_rows = list(origin), old["hedges"][list(origin.values())]
    _copy_state(book.rows, rows, old_rows)
    for was, kind in enumerate(state.facts["kinds"]):
        for name in _BY_KIND if kind in ALERT_KINDS else ():
            book.rows[name][rows, ALERT_KINDS.index(kind)] = old_rows[name][:, was]
    _follow_new_rules(book, rows, old_rows)
    book.lay_out_windows()
    legs: list[int] = []
    old_legs: list[int] = []
    for row, old_row in zip(rows, old_rows, strict=True):
        start, size = int(book.rows["window"]["offset"][row]), int(old_row["window"]["capacity"])
        old_start = int(old_row["window"]["offset"])
        book.pool[start : start + size] = old["pool"][old_start : old_start + size]
        first, old_first = book.rows["rules"]["first_leg"][row], old_row["rules"]["first_leg"]
        legs += range(first, first + old_row["rules"]["price_legs"])
        old_legs += range(old_first, old_first + old_row["rules"]["price_legs"])
    _copy_state(book.legs, legs, old["legs"][old_legs])

    # A symbol whose filter settings changed keeps what the filters have learnt of it.
    known = {tuple(key[:2]): index for index, key in enumerate(old_keys)}
    known |= {tuple(key): index for index, key in enumerate(old_keys)}
    found = {i: known.get(key, known.get(key[:2])) for i, key in enumerate(book.channel_keys)}
    channels = {i: j for i, j in found.items() if j is not None}
    _copy_state(book.channels, list(channels), old["channels"][list(channels.values())])
    book.channels["calm_for"] = 0  # it follows from the rules


def _copy_state(table: Table, rows: list[int], source: Table) -> None:
    """By name, so that a field added in a later release keeps its starting value."""
    for name in table.dtype.names or ():
        if name in ("rules", *_BY_KIND) or name not in (source.dtype.names or ()):
            continue
        if table.dtype[name].base.names and table.dtype[name] != source.dtype[name]:
            _copy_state(table[name], rows, source[name])
        else:
            table[name][rows] = source[name]


def _follow_new_rules(book: Book, rows: list[int], old_rows: Table) -> None:
    desk, rules = book.rows["desk"], book.rows["rules"]
    before, now = old_rows["rules"]["money_per_point"], rules["money_per_point"][rows]
    # What one leg has moved since both were live is not yet a gain or a loss.
    bar, grid = old_rows["bar"], old_rows["grid"]
    live = np.where(bar["start"] > grid["time"], bar["v"]["opening"], grid["v"])
    settled = np.where(old_rows["running"], live, desk["v"][rows])
    desk["banked"][rows] += np.nan_to_num(before - now) * settled
    book.rows["plain_until"][rows] = NEVER
    retested = np.array(rows, int)[old_rows["rules"]["tolerance"] != rules["tolerance"][rows]]
    test = book.rows["scores"]["test"]
    test["p_value"][retested], test["session_rule_spent"][retested] = 1.0, False
    for row in rows:
        if isinstance(delta := book.hedges[row].delta, float):
            desk["beta"][row] = delta
