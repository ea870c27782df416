"""A desk's feeds, its service and a subscriber, with the switches that faults turn."""

import contextlib
import json
from collections import Counter, deque
from functools import lru_cache

import numpy as np
import zmq

from streamanova.config.service import parse_config
from streamanova.feeds.encoding import messages
from streamanova.feeds.sequence import Numbering, numbered
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.wire.subscriber import HostedSubscriber
from tests.cluster.driven import DrivenFront
from tests.fault_simulator.truth import FIRM, HELD, SECOND, SYMBOLS, WARM_UP
from tests.service.driven import DrivenHost, DrivenService, Killed

_PRICE_FEEDS = {
    1: {"ipc:///prices-1": SYMBOLS},
    2: {"ipc:///prices-1": ("Y", "X", "W"), "ipc:///prices-2": ("U", "V")},
}
_LONG_STOP = 10  # seconds, as when a front waits for a shard that hangs
PUBLISH = "ipc:///published"
_TIME_TO_START = 8  # seconds
_parse = lru_cache(maxsize=8)(parse_config)


class Host(DrivenHost):
    before_next_write = None  # a function to call then, once

    def _before_write(self, path):
        act, self.before_next_write = self.before_next_write, None
        if act:
            act()
        super()._before_write(path)


class Desk:
    def __init__(self, truth, folder):
        self.truth, self.setup, self.state = truth, truth.setup, folder / "state"
        self._began = int(truth.stamp(-_TIME_TO_START))
        self.host = Host(self._began)
        self.names = {"A": "a", "B": "b"}  # of each account's hedge
        self.limits = dict(truth.limits)  # as the file has them
        self.service, self.heard = None, []
        self.price_feeds = _PRICE_FEEDS[self.setup.price_feeds]
        self.fills_address = "ipc:///prices-1" if self.setup.fills == "beside" else "ipc:///fills"

        # What the faults have switched on just now.
        self.tick_faults = []  # functions from a symbol, stamps and prices to others, or to None
        self.troubles = Counter()  # by name
        self.has_typo = False
        self.strays = {}  # further positions of account C, in symbols that have no prices
        # What the invariants need to know of the past.
        self.troubled_at = set()  # the seconds at which ticks or trades may not have got through
        self.priced_at = dict.fromkeys(SYMBOLS, 0)  # when a usable price was last sent
        self.positions_at = []
        self.recent_steps = deque([-WARM_UP], maxlen=4)
        self.is_refused = False
        self.unloggable = set()  # the ids of alerts that were heard while the disk was full

        self._context, self._numbering, self._unsent = self.host.context(), Numbering(), deque()
        self._sockets = {address: self._bind(zmq.PUB, address) for address in self.price_feeds}
        if self.setup.fills != "beside":
            kind = zmq.PUSH if self.setup.fills == "push" else zmq.PUB
            self._sockets[self.fills_address] = self._bind(kind, self.fills_address)
        self.subscriber = HostedSubscriber(self.host, PUBLISH, statements=True)

    def _bind(self, kind, address):
        socket = self._context.socket(kind)
        socket.immediate = True
        socket.bind(address)
        return socket

    def close(self):
        for program in list(self.host.programs):
            program.kill()
        self.subscriber.close()

    # The service

    def _load_config(self):
        setup = self.setup
        lines = ['state_dir = "state"', "[publish]", f'bind = "{PUBLISH}"']
        for address in self._sockets:
            lines += ["[[feed]]", f'connect = "{address}"']
            if address in self.price_feeds:
                lines += ['format = "packed"', "queue = 10_000"]
            elif setup.fills == "push":
                lines.append('socket = "pull"')
            if setup.service == "subscribe":
                lines.append('topic = "{symbol}|"')
        lines += ["[defaults]", "horizon = 1", f"max_gap = {setup.max_gap}"]
        if not setup.round_the_clock:
            opens = self.truth.opens % 86_400 // 60
            lines.append(f'session = "{opens // 60}:{opens % 60:02}-16:00"')
        for account, name in self.names.items():
            target, instrument = HELD[account]
            lines += ["[[hedge]]", f'name = "{name}"', f'account = "{account}"']
            lines += [f'target = "{target}"', f'instrument = "{instrument}"', "tolerance = 0.05"]
            lines.append(f"loss_limit = {self.limits[account]}")
        for name, limit in self.limits.items():
            lines += ["[[account]]", f'name = "{name}"', f"loss_limit = {limit}"]
            if name == FIRM:
                lines.append('of = "*"')
        if self.has_typo:
            lines.append("budjet = 100")
        return _parse("\n".join(lines).encode(), self.state.parent)

    @property
    def is_up(self):
        return self.service is not None and self.service.alive

    @property
    def shards(self):
        return self.service.fleet.shards if self.setup.service != "single" and self.is_up else {}

    def start_if_down(self):
        """As systemd would. A front does not start on a full disk, and is then tried again."""
        if self.is_up or self.troubles["down"]:
            return
        self.note_trouble()
        try:
            if self.setup.service == "single":
                self.service = DrivenService(self.host, self._load_config)
            else:
                self.service = DrivenFront(self.host, self._load_config, shards=2)
            self.is_refused, self.truth.limits = False, dict(self.limits)
        except Killed:
            pass
        except StorageError:
            if not self.troubles["full_disk"]:
                raise

    def reload(self):
        if self.is_up and not self.service.paused:
            self.service.control.reload()
            self.host.settle()
            self.is_refused = self.has_typo
            if not self.has_typo:
                self.truth.limits = dict(self.limits)

    @contextlib.contextmanager
    def trouble(self, name):
        self.troubles[name] += 1
        self.note_trouble()
        yield
        self.note_trouble()
        self.troubles[name] -= 1

    def note_trouble(self):
        self.troubled_at.add(self.truth.now)

    # The feeds

    def send_ticks(self, start, stop):
        """Send the prices of those seconds, as the faults leave them."""
        true_stamps = self.truth.stamp(np.arange(start, stop))
        for address, symbols in self.price_feeds.items():
            columns = []
            for symbol in symbols:
                sent = symbol, true_stamps, self.truth.prices(symbol, start, stop).copy()
                if start == -WARM_UP and symbol == "Y":
                    sent[2][: self.setup.wrong_first_prices] /= 100
                for fault in self.tick_faults:
                    sent = sent and fault(*sent)
                if sent:
                    columns.append(sent)
                    is_cut = address in self.host.network.cut_off
                    if sent[0] == symbol and sent[2][-1] > 0 and not is_cut:
                        self.priced_at[symbol] = stop - 1
            if columns:
                names, stamps, prices = zip(*columns, strict=True)
                codes = np.tile(np.arange(len(names), dtype=np.int32), stop - start)
                stamps, prices = np.column_stack(stamps).ravel(), np.column_stack(prices).ravel()
                ticks = Ticks(names, codes, stamps, prices, prices)
                for frames in messages(ticks, "packed", self.setup.service == "subscribe"):
                    self._sockets[address].send_multipart(frames)

    def send_trade(self, kind, is_dropped=False, padding=0, **keys):
        """PUSH holds what it cannot send, as `Publisher` does. PUB forgets it."""
        keys = {"type": kind, "time": int(self.truth.stamp(self.truth.now))} | keys
        number = self._numbering.of_trades() if self.setup.numbered else None
        if not is_dropped:
            self._unsent.append(numbered(json.dumps(keys).encode(), number) + b" " * padding)
        self._flush()

    def send_fill(self, entry, kind="fill", **keys):
        own = {"account": entry.account, "symbol": entry.symbol, "quantity": entry.quantity}
        own |= {"price": entry.price, "fee": -entry.cash, "id": self.id_of(entry)}
        self.send_trade(kind, **own | keys)

    def id_of(self, entry):
        return next(f"E{n}" for n, each in enumerate(self.truth.entries) if each is entry)

    def send_positions(self):
        for account in HELD:
            for symbol, quantity in self.truth.positions(account).items():
                self.send_trade("position", account=account, symbol=symbol, quantity=quantity)
        for symbol, quantity in self.strays.items():
            self.send_trade("position", account="C", symbol=symbol, quantity=quantity)
        self.positions_at.append(self.truth.now)

    def _flush(self):
        with contextlib.suppress(zmq.Again):
            while self._unsent:
                self._sockets[self.fills_address].send_multipart([b"fill|", self._unsent[0]])
                self._unsent.popleft()

    # Time

    def move_to(self, second):
        """Let time pass, and send what the market did meanwhile. Nobody has read it yet."""
        truth, start = self.truth, self.truth.now + 1
        truth.now = second
        self.recent_steps.append(second)
        wall = (int(truth.stamp(second)) - self._began) / SECOND
        if self.host.now > wall + _LONG_STOP:  # its timers must not wait for the market to catch up
            self._began -= round((self.host.now - wall) * SECOND)
        self.host.now = max(self.host.now, wall)  # a start or a stop may have taken longer
        if self.troubles.total() or not self.is_up:
            self.troubled_at.update(range(start, second + 1))
        self.send_ticks(start, second + 1)
        self._flush()
        if self.setup.numbered and not self._unsent:
            self._unsent.append(self._numbering.pulses()[-1])
            self._flush()

    def settle(self):
        """Let the service work, and the subscriber hear and ask."""
        shards = list(self.shards.values())
        self.host.programs.sort(key=lambda program: program is not self.service)
        for _ in range(2):
            self.host.settle()
            self._listen()
        if not (self.is_up and all(shard.alive for shard in shards)):
            self.note_trouble()

    def _listen(self):
        while message := self.subscriber.receive(0):
            self.heard.append(message)
            if message.type == "alert" and self.troubles["full_disk"]:
                self.unloggable.add(message.id)
