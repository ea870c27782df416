"""The whole book's latest figures, which the front keeps and passes on as bytes."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from streamanova.cluster.remote import RemoteShard
from streamanova.cluster.shards import Shards
from streamanova.config.hedge import Hedge
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.messages import Estimate, Snapshot
from streamanova.model.text import nearest
from streamanova.service.outputs import Outputs
from streamanova.wire import codec

PAGE = 2000  # hedges
_MOST_TO_GUESS_FROM = 20_000  # names; likening one to more would hold up the front


class LatestFigures:
    def __init__(self, hedges: Sequence[Hedge], shards: Shards, outputs: Outputs) -> None:
        self._shards, self._outputs, self._publisher = shards, outputs, outputs.publisher
        self._shown: dict[str, bytes] = {}  # empty until a hedge's first estimate
        self._gone: set[str] = set()  # whose topics still count in the heartbeat's total
        self.set_hedges(hedges)
        self._publisher.serve_pages(self._page)
        if outputs.metrics:
            outputs.metrics.read_estimates = self._decoded

    def set_hedges(self, hedges: Sequence[Hedge]) -> None:
        before, self._hedges = self._shown, hedges
        self._places = {hedge.name: place for place, hedge in enumerate(hedges)}
        self._shown = {name: before.get(name, b"") for name in self._places}
        gone = before.keys() - self._places.keys()
        self._gone = (self._gone | gone) - self._places.keys()
        self._outputs.forget(gone)

    def send(self, hedges: Sequence[str], bodies: Sequence[bytes], closing: bool = False) -> None:
        """Publish those that are news. A removed hedge is heard only as its session closes."""
        shown, publish = self._shown, self._publisher.publish_body
        for hedge, body in zip(hedges, bodies, strict=True):
            before = shown.get(hedge)
            if before is not None and before != body:
                shown[hedge] = body
                publish(hedge, body)
            elif before is None and closing:
                publish(hedge, body)

    def catch_up(self, bodies: Mapping[str, bytes]) -> None:
        self.send(list(bodies), list(bodies.values()))

    def mark_stale(self, shard: RemoteShard) -> None:
        """What the shard last said is kept with it, in case it comes back with nothing newer."""
        stand_ins = {}
        for hedge in shard.hedges:
            if body := self._shown.get(hedge.name):
                shard.unshown.setdefault(hedge.name, body)
            last = codec.estimate_in(body) if body else None
            stand_ins[hedge.name] = codec.body(shard.stand_in(hedge, last))
        self.catch_up(stand_ins)

    def snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is None:
            return self._outputs.snapshot(None, self._encoded(self._hedges))
        if hedge not in self._places:
            hint = len(self._places) <= _MOST_TO_GUESS_FROM and nearest(hedge, self._places)
            raise ConfigError(
                f"no hedge is named {hedge!r}" + f"; the nearest is {hint!r}" * bool(hint)
            )
        history = self._shards.owner(hedge).history(hedge)
        return self._outputs.snapshot(
            hedge, history or self._encoded([self._hedges[self._places[hedge]]])
        )

    def _page(self, after: str) -> Snapshot:
        """The last page has the alerts, and the sequence numbers of all but the other pages."""
        if after and after not in self._places:
            raise InputError("the book has changed: ask for its first page again")
        start = self._places[after] + 1 if after else 0
        hedges = self._hedges[start : start + PAGE]
        names, estimates = [hedge.name for hedge in hedges], self._encoded(hedges)
        if start + PAGE < len(self._hedges):
            return Snapshot(None, estimates, sequences=self._publisher.sequences(names), more=True)
        sequences = self._publisher.sequences([*names, *self._gone], and_other_topics=True)
        return replace(self._outputs.snapshot(None, estimates), sequences=sequences)

    def _encoded(self, hedges: Sequence[Hedge]) -> list[Any]:
        return [
            msgspec.Raw(b"{" + body)
            if (body := self._shown[hedge.name])
            else self._shards.owner(hedge.name).stand_in(hedge, None)
            for hedge in hedges
        ]

    def _decoded(self) -> list[Estimate]:
        """For the metrics' thread. The copy is one step under the GIL."""
        return [codec.estimate_in(body) for body in list(self._shown.values()) if body]
