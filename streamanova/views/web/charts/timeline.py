"""Estimates along a time axis: thinned, and broken wherever the market was not watched."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import groupby, pairwise
from typing import Any

from streamanova.model.messages import Estimate
from streamanova.views import figures, wording
from streamanova.views.web.charts.style import BLUE, RED, Chart, Trace, axis, layout, pale, rounded

MOST_SESSIONS = 30
_MARGIN = {"l": 76, "r": 72, "t": 28, "b": 44}  # room for any labels, so that the charts line up
_MOST_TICKS = 7
_LONG_PAUSE = timedelta(minutes=30)

Field = Callable[[Estimate], float | None]


class Timeline:
    """The latest MOST_SESSIONS sessions, in about `most_points` points."""

    def __init__(self, estimates: Sequence[Estimate], zone: tzinfo, most_points: int) -> None:
        self.zone = zone
        timed = (estimate for estimate in estimates if estimate.time)
        sessions = [list(s) for _, s in groupby(timed, lambda e: e.session)][-MOST_SESSIONS:]
        stride = -(-sum(map(len, sessions)) // most_points)
        self._runs = [run for session in sessions for run in _unbroken(_thinned(session, stride))]
        # A None between two runs lifts the pen.
        self._points = [point for run in self._runs for point in (None, *run)][1:]
        self.times = [self.stamp(_time(point)) if point else None for point in self._points]

    def stamp(self, moment: datetime) -> str:
        """plotly has no time zones, so it is given the zone's wall clock."""
        return moment.astimezone(self.zone).replace(tzinfo=None).isoformat(" ", "seconds")

    def place(self, moment: datetime) -> str | None:
        """Where a mark for `moment` goes, or None if that is before the chart begins."""
        if not self._runs or moment < _time(self._runs[0][0]) - _LONG_PAUSE:
            return None
        for start, end in self._nights():
            moment = start if start < moment < end else moment
        return self.stamp(min(moment, _time(self._runs[-1][-1])))

    def chart(
        self,
        chart: Chart,
        data: list[Trace],
        shown: Estimate,
        yaxis: dict[str, Any],
        **options: Any,
    ) -> Chart:
        """`chart` with these traces over this time axis, or with the reason why there are none."""
        if data:
            chart.data = data
            chart.layout = layout(self.axis(), yaxis, hovermode="x unified", showlegend=True)
            chart.layout |= options | {"margin": _MARGIN}
        else:
            chart.empty = wording.waiting(shown)
        return chart

    def level(self, name: str, value: float) -> Trace:
        """A limit, across the whole chart."""
        trace = {"type": "scatter", "mode": "lines", "name": name, "hoverinfo": "skip"}
        dashes = {"color": RED, "dash": "longdash", "width": 1.5}
        return trace | {"x": [self.times[0], self.times[-1]], "y": [value, value], "line": dashes}

    def values(self, field: Field, digits: int = 5) -> list[float | None]:
        return [rounded(field(point), digits) if point else None for point in self._points]

    def line(self, name: str, field: Field, digits: int = 5, **style: Any) -> list[Trace]:
        """A line, or nothing if it has no value yet."""
        values = self.values(field, digits)
        if all(value is None for value in values):
            return []
        joined = any(a is not None and b is not None for a, b in pairwise(values))
        trace = {"type": "scatter", "name": name, "y": values, "line": {"width": 2} | style}
        return [trace | {"mode": "lines" if joined else "markers"}]

    def band(self, low: Field, high: Field, colour: str = BLUE) -> list[Trace]:
        """One closed shape a run, since plotly would fill between two lines across a break."""
        x: list[str | None] = []
        y: list[float | None] = []
        for run in self._runs:
            known = [e for e in run if low(e) is not None and high(e) is not None]
            if known:
                stamps = [self.stamp(_time(e)) for e in known]
                x += [*stamps, *stamps[::-1], None]
                y += [rounded(v) for v in (*map(low, known), *map(high, known[::-1]), None)]
        shape = {"type": "scatter", "mode": "none", "fill": "toself", "fillcolor": pale(colour)}
        return (
            [shape | {"name": "band", "showlegend": False, "x": x, "y": y, "hoverinfo": "skip"}]
            if x
            else []
        )

    def axis(self) -> dict[str, Any]:
        """The time axis, with the nights cut down to a sliver."""
        watched = sum((_time(run[-1]) - _time(run[0]) for run in self._runs), timedelta())
        sliver = max(watched / 200, timedelta(seconds=1))
        cuts = [
            {"bounds": [self.stamp(start + sliver), self.stamp(end - sliver)]}
            for start, end in self._nights()
            if end - start > 4 * sliver
        ]
        title = f"time ({self.zone}{', closed hours left out' if cuts else ''})"
        made = axis(title, type="date", rangebreaks=cuts, hoverformat="%Y-%m-%d %H:%M:%S")
        if watched > _LONG_PAUSE and not self._nights():
            made["tickformat"] = "%H:%M"
        if cuts:  # plotly's own ticks would fall on the cuts, at odd times
            made["tickvals"] = list(map(self.stamp, self._ticks()))
            made["tickformat"] = "%H:%M<br>%b %-d"
        if self._runs:  # the same for every chart, so that they line up
            margin = max(watched / 80, timedelta(seconds=5))
            first, last = _time(self._runs[0][0]), _time(self._runs[-1][-1])
            made["range"] = [self.stamp(first - margin), self.stamp(last + margin)]
        return made

    def _ticks(self) -> list[datetime]:
        """Sessions' opens, and a full hour halfway through each if there is room."""
        nights = self._nights()
        opens = [_time(self._runs[0][0]), *(end for _, end in nights)]
        if 2 * len(opens) > _MOST_TICKS:
            return opens[:: -(-len(opens) // _MOST_TICKS)]
        closes = [*(start for start, _ in nights), _time(self._runs[-1][-1])]
        middles = [
            (start + (end - start) / 2 + timedelta(minutes=30)).replace(minute=0, second=0)
            for start, end in zip(opens, closes, strict=True)
            if end - start > timedelta(hours=4)
        ]
        return sorted(opens + middles)

    def _nights(self) -> list[tuple[datetime, datetime]]:
        return [
            (_time(before[-1]), _time(after[0]))
            for before, after in pairwise(self._runs)
            if before[-1].session != after[0].session
        ]


def _time(estimate: Estimate) -> datetime:
    assert estimate.time
    return estimate.time


def _thinned(session: list[Estimate], stride: int) -> list[Estimate]:
    """Drop points, but keep both ends and the deepest loss."""
    deepest = min(range(len(session)), key=lambda n: figures.pnl(session[n]) or 0.0)
    return [
        session[n] for n in sorted({*range(0, len(session), stride), deepest, len(session) - 1})
    ]


def _unbroken(session: list[Estimate]) -> list[list[Estimate]]:
    """`session`, cut at each pause that is long both by the clock and for this hedge."""
    steps = [_time(after) - _time(before) for before, after in pairwise(session)]
    runs = [[session[0]]]
    for i, estimate in enumerate(session[1:]):
        # Beside its neighbours, since a large book's history is sparse and its live end is dense.
        beside = max([*steps[max(i - 1, 0) : i], *steps[i + 1 : i + 2]], default=steps[i])
        if steps[i] > max(_LONG_PAUSE, 5 * beside):
            runs.append([])
        runs[-1].append(estimate)
    return runs
