"""One shard's process: a Service, with orders on standard input and reports on standard output.

It stops when standard input closes, which it also does if the worker dies.
"""

import contextlib
import logging
import os
import select
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgspec

from streamanova import __version__
from streamanova.cluster import plan
from streamanova.cluster.plan import Orders, Report
from streamanova.config.feed import FeedConfig
from streamanova.config.hedge import Hedge
from streamanova.config.outputs import PublishConfig
from streamanova.config.service import Config
from streamanova.model.errors import ConfigError, StreamanovaError
from streamanova.service.control import Control
from streamanova.service.service import Service
from streamanova.service.share import Share
from streamanova.storage import shard_layout
from streamanova.storage.store import StateInUseError
from streamanova.wire import keys

log = logging.getLogger("streamanova.cluster.shard")

_GLANCE = 0.25  # seconds
_QUIET_WAIT, _REMIND_EVERY = 5.0, 60.0  # for the lock, before saying so
# The front logs alerts and symbols that never tick, for the whole book.
_LOGGED_BY_FRONT = ("streamanova.service.outputs", "streamanova.service.vitals")


def _report(report: Report) -> None:
    with contextlib.suppress(OSError):  # the worker may be gone, and the state must still be saved
        os.write(sys.stdout.fileno(), msgspec.json.encode(report) + b"\n")


class _ToFront(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.name not in _LOGGED_BY_FRONT:
            text = self.format(record).encode(errors="replace").decode()
            _report(Report("log", text, record.levelno))


def _config(orders: Orders, secret_key: Path, allow: tuple[Path, ...]) -> Config:
    given = plan.read(Path(orders.folder))
    anywhere = f"tcp://[{orders.host}]:*" if ":" in orders.host else f"tcp://{orders.host}:*"
    inlet = FeedConfig(
        bind=anywhere,
        format="packed",
        socket="pull",
        name="relay",
        secret_key=secret_key,
        allow=allow,
    )
    return Config(
        state_dir=Path(orders.folder),
        merge_delay=given.merge_delay,
        history_points=given.history_points,
        overload_after=given.overload_after,
        feed=given.feeds or (inlet,),
        publish=PublishConfig(
            anywhere, every=given.publish_every, secret_key=secret_key, allow=allow
        ),
        storage=given.storage,
        hedge=tuple(map(Hedge.from_table, given.hedges)),
    )


def _follow_front(folder: Path, stamp: plan.Stamp, control: Control) -> None:
    while not select.select([sys.stdin], [], [], _GLANCE)[0]:
        latest = plan.read_stamp(folder) or stamp
        if latest.front != stamp.front:
            break
        if latest != stamp:
            stamp = latest
            control.reload()
    control.stop()


def _when_free(config: Config, control: Control) -> Service | None:
    """The shard before this one may still be saving its state."""
    assert config.state_dir is not None
    sifts = all(feed.connect for feed in config.feed)  # the relay's inlet is bound
    share = Share(*shard_layout.place_of(config.state_dir), sifts)
    warn_at = time.monotonic() + _QUIET_WAIT
    while not control.stopping:
        try:
            return Service(config, control, share)
        except StateInUseError:
            if time.monotonic() > warn_at:
                warn_at += _REMIND_EVERY
                log.warning("waiting for the process in %s/lock to end", config.state_dir)
            time.sleep(_GLANCE)
    return None


def _serve(orders: Orders, control: Control, key_folder: Path) -> None:
    if orders.release != __version__:
        raise ConfigError(f"its worker has streamanova {__version__}, not {orders.release}")
    folder = Path(orders.folder)
    stamp = plan.read_stamp(folder)
    if stamp is None or stamp.front != orders.front:
        raise ConfigError(
            f"its worker does not see this service's {folder}: "
            "state_dir must be on storage that all machines share, at the same path"
        )
    threading.Thread(target=_follow_front, args=(folder, stamp, control), daemon=True).start()
    public, secret = keys.make_keys(key_folder / "shard")
    (front := key_folder / "front.key").write_text(orders.front_key)
    config = _config(orders, secret, (front,))
    if service := _when_free(config, control):
        with service:
            key, inlet = keys.public_key(public).decode(), service.feed_addresses[0]
            shutil.rmtree(key_folder)  # the sockets have them now
            assert service.to_front is not None
            addresses = service.address, service.to_front.address, inlet
            _report(Report("up", "", 0, *addresses, key=key, trades=service.trades))
            service.run(lambda: _config(orders, secret, (front,)))


def main() -> None:
    logger = logging.getLogger("streamanova")
    logger.addHandler(_ToFront())
    logger.setLevel(logging.INFO)
    control = Control()
    orders = msgspec.json.decode(sys.stdin.buffer.readline(), type=Orders)
    with control.from_signals(), tempfile.TemporaryDirectory("-streamanova") as key_folder:
        try:
            _serve(orders, control, Path(key_folder))
        except StreamanovaError as error:
            _report(Report("failed", str(error)))


if __name__ == "__main__":
    main()
