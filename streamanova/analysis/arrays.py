"""Runs the monitor over columns of prices in memory."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.analysis.result import Result
from streamanova.config.hedge import Hedge
from streamanova.engine.columns import price_column, time_column
from streamanova.engine.monitor import Monitor
from streamanova.engine.recorder import Recorder
from streamanova.kernels.memory import address
from streamanova.kernels.readers.columns import interleaver
from streamanova.model.errors import ConfigError
from streamanova.model.false_ends import is_resumption
from streamanova.model.messages import Estimate, Message, Statement
from streamanova.model.text import listing
from streamanova.model.ticks import Ticks

_TARGET = "target"
_CHUNK_CELLS = 2**17  # small enough to stay in the cache


def analyze(
    time: Any,
    target: Any,
    instrument: Any,
    delta: Any = None,
    *,
    candidates: Any = None,
    **settings: Any,
) -> Result:
    """Estimate the error of hedging `target` with `instrument`, from columns of prices.

    Columns may be numpy, pandas, polars or lists. A leg that has no tick in a row has NaN there.

    Args:
        time: Datetimes, epoch numbers or ISO 8601 text.
        target: A column.
        instrument: A column, or up to 8 by symbol, as a dict or a frame.
        delta: The desk's own ratio, a number or a column, or those by instrument. NaN in a row
            where the target ticks pauses the delta's figures.
        candidates: Up to 20 columns by symbol, each tried as a further instrument.
        settings: Those of a `Hedge`.

    Returns:
        The estimates and the alerts, as a live monitor would have given them.

    >>> from streamanova import simulate
    >>> day = simulate("two_factor_bonds")
    >>> analyze(day.time, day.target, day.instrument).alerts[0].kind
    'imperfect_hedge'
    """
    times = time_column(time)
    instruments = _by_symbol(instrument) or {"instrument": instrument}
    offered = {} if candidates is None else _by_symbol(candidates)
    if offered is None:
        raise ConfigError("candidates must be columns by symbol")
    if "account" in settings:
        raise ConfigError("an account needs fills: use a Monitor, or `streamanova analyze --fills`")
    deltas, carried = _deltas(delta, list(instruments))
    named = [*instruments.items(), (_TARGET, target), *offered.items(), *carried.items()]
    names = [name for name, _ in named]
    if len(set(names)) < len(names):
        raise ConfigError(f"each column needs its own name, but they are {listing(names)}")
    columns = [price_column(name, column, len(times)) for name, column in named]
    offers: dict[str, Any] = {"candidates": list(offered)} if offered else {}
    hedge = Hedge(_TARGET, list(instruments), delta=deltas, **offers | settings)
    if (order := _time_order(times)) is not None:
        times, columns = times[order], [column[order] for column in columns]
    recorder = Recorder(hedge)
    alerts = recorder.record(_as_ticks(names, times, columns, len(names) - len(carried)))
    recorded = recorder.recorded()
    estimates: Sequence[Any] = recorded
    if any(map(is_resumption, alerts)):
        estimates = _without_phantoms(recorded)
    elif any(final.verdict == "warming_up" for final in recorded.finals()):
        estimates = list(without_cold_sessions(recorded))
    return Result(estimates, alerts, recorder.hedges, recorder.dropped())


def _without_phantoms(estimates: Sequence[Estimate]) -> list[Message]:
    """Drop each close that its session's later estimates undo, and all that lies between."""
    kept: list[Estimate] = []
    for estimate in estimates:
        while kept and (kept[-1].session or "") > (estimate.session or ""):
            kept.pop()
        if kept and kept[-1].final and kept[-1].session == estimate.session:
            kept.pop()
        kept.append(estimate)
    return list(without_cold_sessions(kept))


def finish(monitor: Monitor) -> Iterator[Message]:
    """End the input. A hedge or an account that never had a session still says what it lacked."""
    yield from monitor.end_session()
    yield from (estimate for estimate in monitor.estimates() if estimate.time is None)
    if monitor.gives_statements:
        yield from (statement for statement in monitor.statements() if statement.time is None)


def without_cold_sessions(messages: Iterable[Message]) -> Iterator[Message]:
    """Leave out the estimates of sessions that never left warm-up. Other messages all stay.

    A hedge whose sessions were all cold keeps the one that got furthest.
    """
    waiting: dict[str, list[Message]] = {}
    best_cold: dict[str, list[Estimate]] = {}
    warm: set[str] = set()
    for message in messages:
        if isinstance(message, Statement):
            yield message
            continue
        name = message.hedge
        if not isinstance(message, Estimate):
            if name in waiting:
                waiting[name].append(message)
            else:
                yield message
        elif message.verdict != "warming_up":
            if name in waiting:
                yield from waiting.pop(name)
            warm.add(name)
            yield message
        elif message.final or message.time is None:
            session = [*waiting.pop(name, ()), message]
            yield from (item for item in session if not isinstance(item, Estimate))
            if name not in best_cold or _progress(message) > _progress(best_cold[name][-1]):
                best_cold[name] = [item for item in session if isinstance(item, Estimate)]
        else:
            waiting.setdefault(name, []).append(message)
    for name, estimates in best_cold.items():
        if name not in warm:
            yield from estimates


def _progress(estimate: Estimate) -> tuple[int, int, int]:
    return estimate.blocks, estimate.anova.samples, estimate.gaps


def _time_order(times: NDArray[np.int64]) -> Any:
    """Return the order that sorts the rows, or None if at most a few of them are late."""
    backward = np.count_nonzero(times[1:] < times[:-1])
    if not backward:
        return None
    behind = np.count_nonzero(times < np.maximum.accumulate(times))
    if behind < 0.1 * len(times):
        return None
    if backward > 0.9 * np.count_nonzero(times[1:] != times[:-1]):
        return len(times) - 1 - np.argsort(times[::-1], kind="stable")
    return np.argsort(times, kind="stable")


def _by_symbol(columns: Any) -> dict[str, Any] | None:
    """The columns of a dict or a frame; None for one column."""
    names = columns.keys() if isinstance(columns, Mapping) else getattr(columns, "columns", None)
    return None if names is None else {str(name): columns[name] for name in names}


def _deltas(delta: Any, instruments: list[str]) -> tuple[Any, dict[str, Any]]:
    """Return the `delta` setting for a Hedge, and the columns of the symbols that it names."""
    if delta is None:
        return None, {}
    given = _by_symbol(delta)
    if given is None and len(instruments) > 1:
        raise ConfigError(f"delta must be by instrument, for {listing(instruments)}")
    deltas, carried = {}, dict[str, Any]()
    for symbol, value in (given or {instruments[0]: delta}).items():
        carrier = "delta" if len(instruments) == 1 else f"{symbol}.delta"
        is_number = isinstance(value, numbers.Real)
        # A constant that is not finite is a delta that never comes.
        deltas[symbol] = value if is_number and np.isfinite(value) else carrier
        if not is_number:
            carried[carrier] = value
    return deltas, carried


def _as_ticks(
    names: list[str], times: NDArray[np.int64], columns: list[Any], first_delta: int
) -> Iterator[Ticks]:
    """Interleave the columns into batches of ticks. Each batch overwrites the one before."""
    rows, target = max(_CHUNK_CELLS // len(columns), 1), names.index(_TARGET)
    size = len(columns) * min(len(times), rows)
    symbol, stamp, price = np.empty(size, np.int32), np.empty(size, np.int64), np.empty(size)
    for start in range(0, len(times), rows):
        chunk = slice(start, start + rows)
        parts = [column[chunk] for column in columns]
        starts = np.array(list(map(address, parts)))
        count = interleaver()(times[chunk], starts, target, first_delta, symbol, stamp, price)
        yield Ticks(names, symbol, stamp, price, price)[:count]
