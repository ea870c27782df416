"""Each hedge's session so far, for late joiners, in bounded memory."""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from streamanova.model.messages import Anova, Delta, Estimate, Horizon, Money

_POINTS_IN_ALL, _LEAST_POINTS, _MOST_POINTS = 100_000, 32, 1500
_PHANTOM_ESTIMATES = 60  # a session with more is taken to be real
_PARTS = {"anova": Anova, "horizons": Horizon, "delta": Delta, "money": Money}
# Points are stored without their keys, at half the size. A checkpoint carries the keys once.
_LAYOUT = {name: list(kind.__struct_fields__) for name, kind in {"": Estimate, **_PARTS}.items()}
_PART_INDEXES = [Estimate.__struct_fields__.index(name) for name in _PARTS]


def _pack(estimate: Estimate) -> bytes:
    values = list(astuple(estimate))
    for index in _PART_INDEXES:
        part = values[index]
        if isinstance(part, tuple):
            values[index] = [astuple(horizon) for horizon in part]
        elif part is not None:
            values[index] = astuple(part)
    return msgspec.msgpack.encode(values)


def _unpack(point: bytes, layout: dict[str, list[str]] = _LAYOUT) -> Estimate:
    def named(part: str, values: Any) -> Any:
        return values and dict(zip(layout[part], values, strict=True))

    fields = named("", msgspec.msgpack.decode(point))
    fields["horizons"] = [named("horizons", values) for values in fields["horizons"] or ()]
    fields |= {part: named(part, fields[part]) for part in ("anova", "delta", "money")}
    return msgspec.convert(fields, Estimate)


class _Series(msgspec.Struct, array_like=True):
    session: str | None
    points: list[bytes] = []
    stride: int = 1  # one estimate in so many is kept
    seen: int = 0
    ended: bool = False


class History:
    """When a hedge's series is full, every second point is dropped, and the rate is halved."""

    def __init__(self, points: int | None = None) -> None:
        self._configured_points = points
        self._most_points = points or _MOST_POINTS
        self._series: dict[str, _Series] = {}
        self._closed: dict[str, _Series] = {}  # for a while, in case the close was false

    def keep_only(self, hedges: list[str]) -> None:
        self._series = {name: self._series[name] for name in hedges if name in self._series}
        share = _POINTS_IN_ALL // max(len(hedges), 1)
        self._most_points = self._configured_points or min(max(share, _LEAST_POINTS), _MOST_POINTS)

    def adopt(self, other: "History", hedges: list[str]) -> None:
        self._series |= {name: other._series[name] for name in hedges if name in other._series}

    def add(self, estimate: Estimate) -> None:
        series = self._series.get(estimate.hedge)
        if series is None or series.ended or series.session != estimate.session:
            series = self._series[estimate.hedge] = self._begin(estimate, series)
        elif series.seen > _PHANTOM_ESTIMATES:
            self._closed.pop(estimate.hedge, None)
        series.ended = estimate.final
        if series.seen % series.stride == 0 and not estimate.final:
            series.points.append(_pack(estimate))
            if len(series.points) > self._most_points:
                series.points, series.stride = series.points[::2], 2 * series.stride
        series.seen += 1

    def _begin(self, estimate: Estimate, last: _Series | None) -> _Series:
        """A session that is left without a final estimate was a phantom of wrong stamps."""
        closed = self._closed.pop(estimate.hedge, None)
        if last and last.ended:
            self._closed[estimate.hedge] = last
        elif closed and closed.session == estimate.session:
            return closed
        return _Series(estimate.session)

    def up_to(self, latest: Estimate) -> list[Estimate]:
        """Return the estimates of `latest`'s session in order of time, ending with it."""
        series = self._series.get(latest.hedge)
        if not series or series.session != latest.session or (series.ended and not latest.final):
            return [latest]
        return [*(e for e in map(_unpack, series.points) if e.time != latest.time), latest]

    def save(self) -> Any:
        return np.frombuffer(msgspec.msgpack.encode((_LAYOUT, self._series)), np.uint8)

    def restore(self, saved: Any) -> None:
        stored = tuple[dict[str, list[str]], dict[str, _Series]]
        layout, self._series = msgspec.msgpack.decode(saved.data, type=stored)
        if layout != _LAYOUT:
            for series in self._series.values():
                series.points = [_pack(_unpack(point, layout)) for point in series.points]
