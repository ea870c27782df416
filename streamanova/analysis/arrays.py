"""The monitor run over ticks that are all at hand."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamanova.analysis.result import Result
from streamanova.config.hedge import Hedge
from streamanova.engine.columns import price_column, time_column
from streamanova.engine.monitor import Monitor
from streamanova.engine.recorder import Recorder
from streamanova.kernels.readers.columns import interleaver
from streamanova.model.messages import Estimate, Message
from streamanova.model.ticks import Ticks

_NAMES = ("target", "instrument", "delta")
_CHUNK_ROWS = 2**16  # small enough to stay in the cache


def analyze(time: Any, target: Any, instrument: Any, delta: Any = None, **settings: Any) -> Result:
    """Estimate the error of hedging `target` with `instrument`.

    Times are datetimes or epoch numbers. A leg that has no tick in some row has NaN there.
    `delta` is the desk's own ratio, a number or a column; NaN in a row where the target ticks
    pauses the delta's figures. Columns may be numpy, pandas or polars.

    >>> from streamanova import simulate
    >>> day = simulate("two_factor_bonds")
    >>> analyze(day.time, day.target, day.instrument).alerts[0].kind
    'imperfect_hedge'
    """
    times = time_column(time)
    rows = len(times)
    columns = [price_column("target", target, rows), price_column("instrument", instrument, rows)]
    if delta is None or isinstance(delta, numbers.Real):
        known = delta is None or np.isfinite(float(delta))
        # A constant that is not finite is a delta that never comes.
        hedge = Hedge(*_NAMES[:2], delta=delta if known else "delta", **settings)  # type: ignore[arg-type]
    else:
        hedge = Hedge(*_NAMES[:2], delta="delta", **settings)
        columns.append(price_column("delta", delta, rows))
    if (order := _time_order(times)) is not None:
        times, columns = times[order], [column[order] for column in columns]
    recorder = Recorder(hedge)
    alerts: list[Any] = []
    for batch in _as_ticks(times, *columns):
        alerts += recorder.update(batch)
    alerts += recorder.end_session()
    recorded = recorder.recorded()
    estimates: Sequence[Any] = recorded
    if any(final.verdict == "warming_up" for final in recorded.finals()):
        estimates = list(without_cold_sessions(recorded))
    return Result(estimates, alerts, recorder.hedges, recorder.dropped())


def finish(monitor: Monitor) -> Iterator[Message]:
    """End the input. A hedge that never had a session still says what it was waiting for."""
    yield from monitor.end_session()
    yield from (estimate for estimate in monitor.estimates() if estimate.time is None)


def without_cold_sessions(messages: Iterable[Message]) -> Iterator[Message]:
    """Leave out the estimates of sessions that never left warm-up. Alerts all stay.

    A hedge with no other session keeps the one that came nearest.
    """
    waiting: dict[str, list[Message]] = {}
    best_cold: dict[str, list[Estimate]] = {}
    warm: set[str] = set()
    for message in messages:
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
    """Sort rows that come newest first, shuffled or leg after leg, but not a few late ones."""
    backward = np.count_nonzero(times[1:] < times[:-1])
    if not backward:
        return None
    behind = np.count_nonzero(times < np.maximum.accumulate(times))
    if behind < 0.1 * len(times):
        return None
    if backward > 0.9 * np.count_nonzero(times[1:] != times[:-1]):
        return len(times) - 1 - np.argsort(times[::-1], kind="stable")
    return np.argsort(times, kind="stable")


def _as_ticks(
    times: NDArray[np.int64], target: Any, instrument: Any, delta: Any = None
) -> Iterator[Ticks]:
    """Each batch reuses the memory of the one before."""
    size = len(_NAMES) * min(len(times), _CHUNK_ROWS)
    symbol, stamp, price = np.empty(size, np.int32), np.empty(size, np.int64), np.empty(size)
    delta = np.empty(0) if delta is None else delta
    for start in range(0, len(times), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        given = times[rows], target[rows], instrument[rows], delta[rows]
        count = interleaver()(*given, symbol, stamp, price)
        yield Ticks(_NAMES, symbol, stamp, price, price)[:count]
