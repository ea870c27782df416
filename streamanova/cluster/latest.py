"""The whole book's latest estimates, which the front keeps and passes on as bytes."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from streamanova.cluster.shards import RemoteShard, Shards
from streamanova.config.hedge import Hedge
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.messages import Estimate, Snapshot
from streamanova.model.text import nearest
from streamanova.service.outputs import Outputs
from streamanova.wire import codec

PAGE = 2000  # hedges
_MOST_TO_GUESS_FROM = 20_000  # names; a search of more for the nearest would hold up the front


class LatestEstimates:
    def __init__(self, hedges: Sequence[Hedge], shards: Shards, outputs: Outputs) -> None:
        self._shards, self._outputs, self._publisher = shards, outputs, outputs.publisher
        self._published: dict[str, bytes] = {}  # empty until a hedge's first estimate
        self._removed: set[str] = set()  # whose topics still count in the heartbeat's total
        self.set_hedges(hedges)
        self._publisher.serve_pages(self._page)
        if outputs.metrics:
            outputs.metrics.read_estimates = self._decoded

    def set_hedges(self, hedges: Sequence[Hedge]) -> None:
        before, self._hedges = self._published, hedges
        self._places = {hedge.name: place for place, hedge in enumerate(hedges)}
        self._published = {name: before.get(name, b"") for name in self._places}
        removed = before.keys() - self._places.keys()
        self._removed = (self._removed | removed) - self._places.keys()
        self._outputs.forget(removed)

    def send(self, bodies: Iterable[tuple[str, bytes]], closing: bool = False) -> None:
        """Publish the estimates that have changed. Of a removed hedge, only the final one."""
        published, publish = self._published, self._publisher.publish_body
        for hedge, body in bodies:
            before = published.get(hedge)
            if before is not None and before != body:
                published[hedge] = body
                publish(hedge, body)
            elif before is None and closing:
                publish(hedge, body)

    def mark_stale(self, shard: RemoteShard) -> None:
        """Publish a lost shard's hedges as stale. Their last estimates are kept for its return."""
        placeholders = {}
        for hedge in shard.hedges:
            if body := self._published.get(hedge.name):
                shard.held_back.setdefault(hedge.name, body)
            last = codec.estimate_in(body) if body else None
            placeholders[hedge.name] = codec.body(shard.placeholder(hedge, last))
        self.send(placeholders.items())

    def snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is None:
            return self._outputs.snapshot(None, self._encoded(self._hedges))
        if hedge not in self._places:
            problem = f"no hedge is named {hedge!r}"
            if len(self._places) <= _MOST_TO_GUESS_FROM and (hint := nearest(hedge, self._places)):
                problem += f"; the nearest is {hint!r}"
            raise ConfigError(problem)
        history = self._shards.owner(hedge).history(hedge)
        return self._outputs.snapshot(
            hedge, history or self._encoded([self._hedges[self._places[hedge]]])
        )

    def _page(self, after: str) -> Snapshot:
        """Return one page of the book. The last also has the alerts and the other topics."""
        if after and after not in self._places:
            raise InputError("the book has changed: ask for its first page again")
        start = self._places[after] + 1 if after else 0
        hedges = self._hedges[start : start + PAGE]
        names, estimates = [hedge.name for hedge in hedges], self._encoded(hedges)
        if start + PAGE < len(self._hedges):
            return Snapshot(None, estimates, sequences=self._publisher.sequences(names), more=True)
        sequences = self._publisher.sequences([*names, *self._removed], and_other_topics=True)
        return replace(self._outputs.snapshot(None, estimates), sequences=sequences)

    def _encoded(self, hedges: Sequence[Hedge]) -> list[Any]:
        return [
            msgspec.Raw(b"{" + body)
            if (body := self._published[hedge.name])
            else self._shards.owner(hedge.name).placeholder(hedge, None)
            for hedge in hedges
        ]

    def _decoded(self) -> list[Estimate]:
        """Return the estimates, for the metrics' thread. The copy is atomic under the GIL."""
        return [codec.estimate_in(body) for body in list(self._published.values()) if body]
