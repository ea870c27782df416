"""Tables of prices, and how they are fed to a monitor."""

import numpy as np

from streamanova import Ticks, simulate
from streamanova.model.times import SECOND

START = 1_767_623_400 * SECOND


def several(ratios, **options):
    """The seconds, and prices by symbol: the target T, and S0, S1 and so on at these ratios."""
    day = simulate("several", ratios=[*ratios, 0][: max(len(ratios), 2)], **options)
    columns = [day.instrument, *day.others.values()][: len(ratios)]
    prices = {f"S{i}": column for i, column in enumerate(columns)} | {"T": day.target}
    return (day.time - day.time[0]) / np.timedelta64(1, "s"), prices


def as_ticks(seconds, prices):
    table = np.column_stack(list(prices.values()))
    rows, symbols = np.nonzero(~np.isnan(table))
    nanos, values = START + np.rint(seconds[rows] * SECOND).astype(np.int64), table[rows, symbols]
    return Ticks(list(prices), symbols.astype(np.int32), nanos, values, values)


def stopping_at(monitor, seconds, prices, stops):
    """Feeds the monitor, and yields its estimate at each of these seconds."""
    ticks, done = as_ticks(seconds, prices), 0
    for stop in stops:
        end = int(np.searchsorted(ticks.time, START + round(stop * SECOND), "right"))
        monitor.update(ticks[done:end])
        monitor.flush()
        done = end
        yield monitor.estimate()
