"""The real front and its real shards on a driven host. Only Dask is left out."""

import contextlib
import tempfile
from functools import partial
from pathlib import Path

from streamanova import __version__
from streamanova.cluster.front import Front
from streamanova.cluster.plan import Orders, Report
from streamanova.cluster.shard import Shard
from streamanova.service.service import Service
from streamanova.storage.store import Store
from tests.service.driven import Killed, Program


class DrivenShard(Program):
    def __init__(self, host, orders):
        super().__init__(host)
        self._role = role = Shard(orders, self.control)
        with self.starting():
            service = self.cleanup.enter_context(Service(role.config, self.control, role, host))
        self.up = role.up_report(service, orders.front_key)  # no key is checked, so any will do
        self.run(service, role.read_config)

    def take_turn(self):
        if self.alive and not self.paused:
            self._role.follow_plan()
        return super().take_turn()


class DrivenFleet:
    """Starts a shard that has ended again, unless its number is in `kept_down`."""

    def __init__(self, host, folders, front_key):
        self.name, self.running = f"front-{host.time_ns()}", False
        self.shards, self.kept_down = {}, set()  # by number
        self._host, self._reports = host, []
        self._orders = [
            Orders(self.name, __version__, str(folder), front_key, "127.0.0.1")
            for folder in folders
        ]

    def start(self):
        self.running = True
        self.restart_ended()

    def restart_ended(self):
        for number, orders in enumerate(self._orders):
            if self.running and number not in self.shards.keys() | self.kept_down:
                with contextlib.suppress(Killed):  # as it starts
                    self.shards[number] = DrivenShard(self._host, orders)
                    self._reports.append((number, self.shards[number].up))

    def reports(self):
        for number in [number for number, shard in self.shards.items() if not shard.alive]:
            del self.shards[number]
            self._reports.append((number, Report("ended", "its process ended")))
        while self._reports:
            yield self._reports.pop(0)

    def stop(self):
        self.running = False
        for shard in self.shards.values():
            shard.control.stop()


class DrivenFront(Program):
    """When it ends, its shards stop in order. To kill them with it, kill them first."""

    def __init__(self, host, load_config, shards):
        super().__init__(host)
        config, cleanup = load_config(), self.cleanup
        with self.starting():
            scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            store = Store(config.state_dir, config.storage, host)
            cleanup.callback(store.close)
            make_fleet = partial(self._make_fleet, host)
            front = Front(config, self.control, store, shards, make_fleet, scratch, cleanup, host)
            front.start()
        self.run(front, load_config)

    def _make_fleet(self, *arguments):
        self.fleet = DrivenFleet(*arguments)
        self.cleanup.callback(self._stop_shards)
        return self.fleet

    def _stop_shards(self):
        for shard in self.fleet.shards.values():
            shard.stop()
