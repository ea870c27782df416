"""One shard's process: a Service, with orders on standard input and reports on standard output.

It stops when standard input closes, which it also does if the worker dies.
"""

import contextlib
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import zmq

from streamanova import __version__
from streamanova.cluster import plan
from streamanova.cluster.plan import Orders, Report
from streamanova.config.accounts import LedgerConfig
from streamanova.config.feed import FeedConfig
from streamanova.config.hedge import Hedge
from streamanova.config.outputs import PublishConfig
from streamanova.config.service import Config
from streamanova.engine import regime
from streamanova.model.errors import ConfigError, StreamanovaError
from streamanova.model.messages import Estimate
from streamanova.model.parts import accounts_among
from streamanova.model.statements import Statement
from streamanova.model.trades import Trade
from streamanova.service import child_process
from streamanova.service.control import Control
from streamanova.service.outputs import Outputs
from streamanova.service.role import Role
from streamanova.service.service import Service
from streamanova.service.timers import Timers
from streamanova.storage import shard_layout
from streamanova.storage.disk import StateInUseError
from streamanova.wire import keys
from streamanova.wire.batches import MOST_IN_BATCH, Batch, BatchSender, Purpose

log = logging.getLogger("streamanova.cluster.shard")

_POLL_EVERY, _CATCH_UP_EVERY = 0.25, 0.02  # seconds
_QUIET_WAIT, _REMIND_EVERY = 5.0, 60.0  # for the lock, before saying so
# The front logs alerts and symbols that never tick, for the whole book.
_LOGGED_BY_FRONT = ("streamanova.service.outputs", "streamanova.service.heartbeat")


def _report(report: Report) -> None:
    with contextlib.suppress(OSError):  # the worker may be gone, and the state must still be saved
        os.write(sys.stdout.fileno(), msgspec.json.encode(report) + b"\n")


class _LogToFront(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name not in _LOGGED_BY_FRONT:
            text = self.format(record).encode(errors="replace").decode()
            _report(Report("log", text, record.levelno))


class Shard(Role):
    """A service's role as a shard: it takes its own accounts' trades, and sends to the front.

    With a `secret_key`, its sockets use CURVE and admit only the front.
    """

    def __init__(self, orders: Orders, control: Control, secret_key: Path | None = None) -> None:
        if orders.release != __version__:
            raise ConfigError(f"its worker has streamanova {__version__}, not {orders.release}")
        self._folder = Path(orders.folder)
        plan_id = plan.read_id(self._folder)
        if plan_id is None or plan_id.front != orders.front:
            raise ConfigError(
                f"its worker does not see this service's {self._folder}: "
                "state_dir must be on storage that all machines share, at the same path"
            )
        self._root, number = shard_layout.place_of(self._folder)
        super().__init__(self._root, number)
        self._plan_id, self._control = plan_id, control
        host = f"[{orders.host}]" if ":" in orders.host else orders.host
        self._bind, self._secret_key = f"tcp://{host}:*", secret_key
        self._allow = (secret_key.with_name("front.key"),) if secret_key else ()
        self._statements: list[Statement] | None = None  # the latest, as are the symbols
        self._symbols: list[str] = []
        self._has_accounts = True
        self._unsent: deque[Estimate] | None = None  # to a front that has just connected
        self.config = self.read_config()  # as it was at the start
        self.watches_breaks = not self._is_relayed  # the front repeats the fills that were lost
        self._layout = None if self._is_relayed else shard_layout.read(self._root)

    def read_config(self) -> Config:
        given = plan.read(self._folder)
        self._refusal, self._is_relayed = given.refusal, not given.feeds
        ledger = LedgerConfig.of(**given.ledger)
        bind, secret_key, allow = self._bind, self._secret_key, self._allow
        relay = FeedConfig(
            bind=bind,
            format="packed",
            socket="pull",
            name="relay",
            secret_key=secret_key,
            allow=allow,
        )
        return Config(
            state_dir=self._folder,
            merge_delay=given.merge_delay,
            history_points=given.history_points,
            overload_after=given.overload_after,
            feed=given.feeds or (relay,),
            publish=PublishConfig(
                bind, every=given.publish_every, secret_key=secret_key, allow=allow
            ),
            storage=given.storage,
            hedge=tuple(map(Hedge.from_table, given.hedges)),
            account=ledger.accounts,
            contracts=ledger.contracts,
            currencies=ledger.currencies,
            defaults=ledger.defaults,
        )

    def refusal(self) -> str | None:
        return self._refusal

    def follow_plan(self) -> None:
        """Reload if the front has written a new plan, and stop if another front has."""
        latest = plan.read_id(self._folder) or self._plan_id
        if latest.front != self._plan_id.front:
            self._control.stop()
        elif latest != self._plan_id:
            self._plan_id = latest
            self._control.reload()

    def up_report(self, service: Service, public_key: str) -> Report:
        addresses = service.address, self._sender.address, service.feed_addresses[0]
        return Report("up", "", 0, *addresses, key=public_key, trades=service.trades)

    def open(
        self,
        context: zmq.Context,
        outputs: Outputs,
        timers: Timers,
        all_estimates: Callable[[], list[Estimate]],
    ) -> None:
        super().open(context, outputs, timers, all_estimates)
        regime.load_detector()  # a wait for it in the loop could make the front take us for lost
        assert self.config.publish is not None
        self._sender = BatchSender(context, self.config.publish)
        timers.every(_CATCH_UP_EVERY, self._catch_front_up, first=0)

    def takes(self, trade: Trade) -> bool:
        """The relay sends only this shard's trades. No account changes its shard during a run."""
        return self._layout is None or self._layout.gives(self.shard, trade, self._has_accounts)

    def send_statements(self, statements: Sequence[Statement], *, closing: bool = False) -> None:
        if closing:
            self._sender.put(Batch(Purpose.FINAL_STATEMENTS, statements=list(statements)))
            return
        self._has_accounts = bool(accounts_among(statements))
        if statements != self._statements and (self._unsent is not None or self._sender.flush()):
            self._statements = list(statements)
            if self._unsent is None:  # or else they are sent once the estimates have been
                self._sender.put(Batch(Purpose.STATEMENTS, statements=self._statements))

    def note_symbols(self, symbols: Sequence[str]) -> None:
        self._symbols = list(symbols)
        self._sender.put(Batch(Purpose.SYMBOLS, symbols=self._symbols))

    def has_room(self) -> bool:
        return self._unsent is None and self._sender.flush()

    def send(self, estimates: Sequence[Estimate], *, closing: bool = False) -> None:
        if closing and self._unsent:  # or an older estimate would follow the final one
            closed = {final.hedge for final in estimates}
            self._unsent = deque(e for e in self._unsent if e.hedge not in closed)
        self._sender.send(estimates, Purpose.CLOSE if closing else Purpose.NEWS)

    def snapshot_estimates(self) -> list[Estimate]:
        return []  # the front has them already

    def close(self) -> None:
        self._sender.close()

    def _catch_front_up(self) -> None:
        """Send every hedge's estimate to a front that has just connected, as fast as it reads."""
        if self._sender.is_joined():
            self._unsent = deque(self._all_estimates())
        while self._sender.flush() and (unsent := self._unsent) is not None:
            if unsent:
                self.send([unsent.popleft() for _ in range(min(len(unsent), MOST_IN_BATCH))])
            elif self._statements is None:
                return
            else:
                self._sender.put(Batch(Purpose.SYMBOLS, symbols=self._symbols))
                self._sender.put(Batch(Purpose.STATEMENTS, statements=self._statements))
                self._sender.put(Batch(Purpose.CAUGHT_UP))
                self._unsent = None


def _follow_front(shard: Shard, control: Control) -> None:
    while not child_process.input_closes(_POLL_EVERY):
        shard.follow_plan()
    control.stop()


def _open_when_free(shard: Shard, control: Control) -> Service | None:
    """Wait for the state directory, where the shard before this one may still be saving."""
    warn_at = time.monotonic() + _QUIET_WAIT
    while not control.stopping:
        try:
            return Service(shard.config, control, shard)
        except StateInUseError:
            if time.monotonic() > warn_at:
                warn_at += _REMIND_EVERY
                log.warning("waiting for the process in %s/lock to end", shard.config.state_dir)
            time.sleep(_POLL_EVERY)
    return None


def _serve(orders: Orders, control: Control, key_folder: Path) -> None:
    public, secret = keys.make_keys(key_folder / "shard")
    secret.with_name("front.key").write_text(orders.front_key)
    shard = Shard(orders, control, secret)
    threading.Thread(target=_follow_front, args=(shard, control), daemon=True).start()
    if service := _open_when_free(shard, control):
        with service:
            key = keys.public_key(public).decode()
            shutil.rmtree(key_folder)  # the sockets have them now
            _report(shard.up_report(service, key))
            service.run(shard.read_config)


def main() -> None:
    logger = logging.getLogger("streamanova")
    logger.addHandler(_LogToFront())
    logger.setLevel(logging.INFO)
    control = Control()
    orders = child_process.read_orders(Orders)
    with control.from_signals(), tempfile.TemporaryDirectory("-streamanova") as key_folder:
        try:
            _serve(orders, control, Path(key_folder))
        except StreamanovaError as error:
            _report(Report("failed", str(error)))


if __name__ == "__main__":
    main()
