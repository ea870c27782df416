"""A session's recent R² in a fixed number of points, and its picture."""

from array import array
from collections.abc import Iterable

from streamanova.model.messages import Estimate
from streamanova.views import figures
from streamanova.views.web.markup import Html, tag

_MOST_POINTS, _WIDTH, _HEIGHT = 48, 120, 24
_HOLE_SECONDS = 600
_LEAST_SECONDS = 60  # less is a dot, since a line would pass for the whole session


class Sparkline:
    """Points are at least `_step` seconds apart, and the step doubles whenever they fill up.

    `holed` says that part of the session went by unseen, so that a snapshot would tell more.
    """

    __slots__ = ("_session", "_step", "_times", "_values", "holed")

    def __init__(self, session_so_far: Iterable[Estimate] = ()) -> None:
        self._restart(None)
        for estimate in session_so_far:
            self.add(estimate)
        self.holed = False

    def _restart(self, session: str | None) -> None:
        self._session, self._step = session, 0.0
        self._times, self._values = array("d"), array("f")

    def add(self, estimate: Estimate) -> None:
        time = estimate.time.timestamp() if estimate.time else 0.0
        if estimate.session != self._session or (self._times and time < self._times[-1]):
            self._restart(estimate.session)
            self.holed = estimate.recent_r2 is not None
        if estimate.recent_r2 is None:
            return
        times, values = self._times, self._values
        unseen = time - times[-1] > max(_HOLE_SECONDS, self._step) if times else estimate.blocks > 2
        self.holed |= unseen
        # The last point is always the latest value, so it is replaced until it is a step away.
        if times and (time == times[-1] or (len(times) > 1 and times[-1] - times[-2] < self._step)):
            times.pop()
            values.pop()
        times.append(time)
        values.append(min(max(estimate.recent_r2, 0.0), 1.0))
        if len(times) > _MOST_POINTS:
            self._times, self._values = times[::2], values[::2]
            self._step = (time - times[0]) / (_MOST_POINTS / 2)

    def svg(self) -> Html | None:
        """The top edge is an R² of 100%, and the bottom one 80% or the least value."""
        if not self._times:
            return None
        start, length = self._times[0], self._times[-1] - self._times[0]
        length = length if length >= _LEAST_SECONDS else 0.0
        floor = min(0.8, *self._values)
        points = [
            (
                f"{3 + (_WIDTH - 6) * ((time - start) / length if length else 1):.1f}",
                f"{3 + (_HEIGHT - 6) * (1 - value) / (1 - floor):.1f}",
            )
            for time, value in zip(self._times, self._values, strict=True)
        ]
        least, now = figures.share(min(self._values)), figures.share(self._values[-1])
        return tag(
            "svg",
            tag("title", f"Recent R² is {now}, and was {least} at its lowest"),
            tag("polyline", points=" ".join(map(",".join, points))),
            tag("circle", cx=points[-1][0], cy=points[-1][1], r="2.2"),
            css="sparkline",
            role="img",
            viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        )
