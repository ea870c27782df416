"""The whole book's latest figures, as the front passes them on."""

from streamanova.cluster.remote import RemoteShard
from streamanova.cluster.shards import Shards
from streamanova.config.hedge import Hedge
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Estimate, Snapshot
from streamanova.model.text import nearest
from streamanova.service.outputs import Outputs


class LatestFigures:
    def __init__(self, hedges: tuple[Hedge, ...], shards: Shards, outputs: Outputs) -> None:
        self._shards, self._outputs = shards, outputs
        self._hedges: dict[str, Hedge] = {}
        self._latest: dict[str, Estimate] = {}
        self.set_hedges(hedges)

    def set_hedges(self, hedges: tuple[Hedge, ...]) -> None:
        before, self._hedges = self._hedges, {hedge.name: hedge for hedge in hedges}
        gone = before.keys() - self._hedges.keys()
        self._latest = {name: e for name, e in self._latest.items() if name not in gone}
        self._outputs.forget(gone)

    def send(self, estimate: Estimate) -> None:
        if estimate.hedge in self._hedges:
            self._latest[estimate.hedge] = estimate
            self._outputs.send(estimate)
        elif estimate.final:  # the last word of a hedge that a reload has removed
            self._outputs.publisher.publish(estimate)

    def catch_up(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            if estimate != self._latest.get(estimate.hedge):
                self.send(estimate)

    def mark_stale(self, shard: RemoteShard) -> None:
        self.catch_up([shard.stand_in(h, self._latest.get(h.name)) for h in shard.hedges])

    def snapshot(self, hedge: str | None) -> Snapshot:
        if hedge is None:
            return self._outputs.snapshot(None, [self._estimate(name) for name in self._hedges])
        if hedge not in self._hedges:
            hint = nearest(hedge, self._hedges)
            raise ConfigError(f"no hedge is named {hedge!r}; the nearest is {hint!r}")
        history = self._shards.owner(hedge).history(hedge)
        return self._outputs.snapshot(hedge, history or [self._estimate(hedge)])

    def _estimate(self, name: str) -> Estimate:
        return self._latest.get(name) or self._shards.owner(name).stand_in(self._hedges[name], None)
