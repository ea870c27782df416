"""Each hedge's session so far, for late joiners, in bounded memory."""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from streamanova.model.messages import Anova, Delta, Estimate, Horizon, Money

_POINTS_IN_ALL, _LEAST_POINTS, _MOST_POINTS = 100_000, 32, 1500
_PARTS = {"anova": Anova, "horizons": Horizon, "delta": Delta, "money": Money}
# Points are stored without their keys, at half the size. A checkpoint carries the keys once.
_LAYOUT = {name: list(kind.__struct_fields__) for name, kind in {"": Estimate, **_PARTS}.items()}
_PLACES = [Estimate.__struct_fields__.index(name) for name in _PARTS]


def _pack(estimate: Estimate) -> bytes:
    values = list(astuple(estimate))
    for place in _PLACES:
        part = values[place]
        values[place] = part and ([*map(astuple, part)] if type(part) is tuple else astuple(part))
    return msgspec.msgpack.encode(values)


def _unpack(point: bytes, layout: dict[str, list[str]] = _LAYOUT) -> Estimate:
    def named(part: str, values: Any) -> Any:
        return values and dict(zip(layout[part], values, strict=True))

    fields = named("", msgspec.msgpack.decode(point))
    fields["horizons"] = [named("horizons", values) for values in fields["horizons"] or ()]
    fields |= {part: named(part, fields[part]) for part in ("anova", "delta", "money")}
    return msgspec.convert(fields, Estimate)


class _Trail(msgspec.Struct, array_like=True):
    session: str | None
    points: list[bytes] = []
    stride: int = 1
    seen: int = 0
    ended: bool = False


class History:
    """When a hedge's trail is full, every second point goes and new ones come half as often."""

    def __init__(self, points: int | None = None) -> None:
        self._chosen = points
        self._most = points or _MOST_POINTS
        self._trails: dict[str, _Trail] = {}

    def keep_only(self, hedges: list[str]) -> None:
        self._trails = {name: self._trails[name] for name in hedges if name in self._trails}
        share = _POINTS_IN_ALL // max(len(hedges), 1)
        self._most = self._chosen or min(max(share, _LEAST_POINTS), _MOST_POINTS)

    def adopt(self, other: "History", hedges: list[str]) -> None:
        self._trails |= {name: other._trails[name] for name in hedges if name in other._trails}

    def add(self, estimate: Estimate) -> None:
        trail = self._trails.get(estimate.hedge)
        if trail is None or trail.ended:
            trail = self._trails[estimate.hedge] = _Trail(estimate.session)
        trail.ended = estimate.final
        if trail.seen % trail.stride == 0 and not estimate.final:
            trail.points.append(_pack(estimate))
            if len(trail.points) > self._most:
                trail.points, trail.stride = trail.points[::2], 2 * trail.stride
        trail.seen += 1

    def up_to(self, latest: Estimate) -> list[Estimate]:
        trail = self._trails.get(latest.hedge)
        if trail is None or trail.session != latest.session or trail.ended > latest.final:
            return [latest]
        return [*(e for e in map(_unpack, trail.points) if e.time != latest.time), latest]

    def save(self) -> Any:
        return np.frombuffer(msgspec.msgpack.encode((_LAYOUT, self._trails)), np.uint8)

    def restore(self, saved: Any) -> None:
        stored = tuple[dict[str, list[str]], dict[str, _Trail]]
        layout, self._trails = msgspec.msgpack.decode(saved.data, type=stored)
        for trail in self._trails.values() if layout != _LAYOUT else ():
            trail.points = [_pack(_unpack(point, layout)) for point in trail.points]
