"""Bars: time-weighted mean prices, which average rounding and asynchrony away."""

from streamanova.kernels.compiler import hot
from streamanova.kernels.memory import Row, record

REFRESHES = 4
SLOW_HORIZONS = 15  # after this long, one refresh is enough

# The area is taken above the opening price, so that a price that stays put has that very mean.
MEAN = record(opening="f8", area="f8", previous="f8")
BAR = record(
    start="i8",
    refreshes="i8",
    x_changed="?",
    y_changed="?",
    has_previous="?",
    delta_lapsed="?",
    x=MEAN,
    y=MEAN,
    v=MEAN,
)
# Longer bars are means of consecutive short ones, so they cost nothing on a tick.
LONG_BAR = record(
    parts="i8",
    seconds="f8",
    x="f8",  # the short bars' level, relative to the previous long bar's mean
    y="f8",
    x_area="f8",
    y_area="f8",
    has_previous="?",
)


@hot
def open_bar(bar: Row, time: int, x: float, y: float, v: float) -> None:
    bar.start, bar.refreshes = time, 0
    bar.x_changed = bar.y_changed = bar.delta_lapsed = False
    bar.x.opening, bar.y.opening, bar.v.opening = x, y, v
    bar.x.area = bar.y.area = bar.v.area = 0.0


@hot
def hold(mean: Row, price: float, elapsed: int) -> None:
    mean.area += (price - mean.opening) * elapsed


@hot
def refresh(bar: Row, x_changed: bool, y_changed: bool) -> bool:
    """Whether both legs have now changed price since the last refresh."""
    x_changed, y_changed = x_changed | bar.x_changed, y_changed | bar.y_changed
    both = x_changed & y_changed
    bar.x_changed, bar.y_changed = x_changed ^ both, y_changed ^ both
    bar.refreshes += both
    return both


@hot
def bar_is_slow(bar: Row, time: int, horizon: int) -> bool:
    return time - bar.start >= SLOW_HORIZONS * horizon


@hot
def bar_is_complete(bar: Row, time: int, horizon: int) -> bool:
    """Asked only at a refresh, so a leg that has gone silent never reaches a finished bar."""
    is_full = (time - bar.start >= horizon) & (bar.refreshes >= REFRESHES)
    return is_full | bar_is_slow(bar, time, horizon)


@hot
def close_mean(mean: Row, length: int) -> float:
    """The change from the previous bar's mean to this one's."""
    value = mean.opening + mean.area / length
    change, mean.previous = value - mean.previous, value
    return change


@hot
def add_short_bar(bar: Row, dx: float, dy: float, seconds: float) -> None:
    bar.x += dx
    bar.y += dy
    bar.x_area += bar.x * seconds
    bar.y_area += bar.y * seconds
    bar.seconds += seconds
    bar.parts += 1


@hot
def close_long_bar(bar: Row) -> tuple[float, float, float]:
    """The changes of both means since the previous long bar, and this one's length."""
    dx, dy, seconds = bar.x_area / bar.seconds, bar.y_area / bar.seconds, bar.seconds
    bar.x -= dx
    bar.y -= dy
    bar.parts = 0
    bar.x_area = bar.y_area = bar.seconds = 0.0
    return dx, dy, seconds
