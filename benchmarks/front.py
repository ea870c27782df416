"""What one front can pass on: `python -m benchmarks.front [HEDGES]`, a million by default.

The front is the real one, with CURVE to its shards and one subscriber that takes every estimate.
The shards are stand-ins in one process, which send a real estimate under each hedge's name in turn,
at a pace that the subscriber can follow. The front's CPU time includes that of ZeroMQ's threads.
"""

import contextlib
import itertools
import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgspec
import psutil
import zmq

from streamanova import Heartbeat, Hedge, analyze, simulate
from streamanova.cluster import plan
from streamanova.cluster.front import Front
from streamanova.config.feed import FeedConfig
from streamanova.config.outputs import PublishConfig
from streamanova.config.service import Config
from streamanova.model.messages import Snapshot
from streamanova.model.times import to_datetime
from streamanova.service.control import Control
from streamanova.storage.store import Store
from streamanova.wire import codec, keys
from streamanova.wire.batches import MOST_IN_BATCH, Batch, BatchSender, Purpose
from streamanova.wire.publisher import Publisher

HEDGES_IN_SHARD = 25_000
SECONDS = 8.0
PACE = 50_000  # estimates a second
TARGET = 150_000  # estimates a second on one core
PROCESSES = multiprocessing.get_context("spawn")


class StandIn:
    """One shard's sockets, and its estimates."""

    def __init__(self, context: zmq.Context, folder: Path, front_key: str, body: bytes) -> None:
        public, secret = keys.make_keys(folder / "shard")
        (folder / "front.key").write_text(front_key)
        config = PublishConfig(
            "tcp://127.0.0.1:*", secret_key=secret, allow=(folder / "front.key",)
        )
        self.publisher, self.sender = Publisher(context, config), BatchSender(context, config)
        key = keys.public_key(public).decode()
        self.up = plan.Report("up", "", 0, self.publisher.address, self.sender.address, key=key)
        self._names = [table["name"] for table in plan.read(folder).hedges]
        self.caught_up = False
        self.batches = self._batches(*body.split(b"NAME"))

    def _batches(self, head: bytes, tail: bytes) -> Iterator[Batch]:
        for turn in itertools.count():
            rest = tail.replace(b'"gaps":0', b'"gaps":%d' % turn)  # or it would be no news
            for start in range(0, len(self._names), MOST_IN_BATCH):
                names = self._names[start : start + MOST_IN_BATCH]
                yield Batch(Purpose.NEWS, names, [head + name.encode() + rest for name in names])
            yield Batch(Purpose.CAUGHT_UP, [], [])
            self.caught_up = True


def run_shards(folders: Sequence[Path], front_key: str, body: bytes, reports: Connection) -> None:
    context = zmq.Context()
    shards = [StandIn(context, folder, front_key, body) for folder in folders]
    reports.send([msgspec.json.encode(shard.up) for shard in shards])
    beat_at = due = 0.0
    for shard in itertools.cycle(shards):
        shard.sender.is_joined()
        shard.publisher.answer(lambda _: Snapshot())
        starting = not all(each.caught_up for each in shards)  # then only the front sets the pace
        if sending := not (starting and shard.caught_up) and shard.sender.flush():
            shard.sender.put(next(shard.batches))
        if (now := time.monotonic()) >= beat_at:
            beat_at = now + 1
            for each in shards:
                each.publisher.publish(Heartbeat(to_datetime(time.time_ns())))
        if not (starting and sending):
            due = max(due, now - 0.05) + MOST_IN_BATCH / PACE
            time.sleep(max(due - now, 0))


class StandInFleet:
    name, running = "stand-ins", True

    def __init__(self, folders: Sequence[Path], front_key: str, body: bytes) -> None:
        self._reports, theirs = PROCESSES.Pipe()
        arguments = folders, front_key, body, theirs
        self._process = PROCESSES.Process(target=run_shards, args=arguments, daemon=True)
        self.start, self.stop = self._process.start, self._process.kill

    def restart_ended(self) -> None:
        assert self._process.is_alive()

    def reports(self) -> Iterator[tuple[int, plan.Report]]:
        if not self._reports.closed and self._reports.poll():
            with self._reports:
                for number, up in enumerate(self._reports.recv()):
                    yield number, msgspec.json.decode(up, type=plan.Report)


def listen(address: str, front: int, results: Connection) -> None:
    """Count estimates for a while, and then take the book's snapshot page by page."""

    def cpu() -> tuple[float, float]:
        """Of the whole front, and of its loop: the first thread, which has the process's id."""
        process = psutil.Process(front)
        loop = next(thread for thread in process.threads() if thread.id == front)
        return sum(process.cpu_times()[:2]), loop.user_time + loop.system_time

    def sent(socket: zmq.Socket) -> tuple[int, float, float, float, str]:
        while socket.poll(0):
            socket.recv_multipart()
        beat = msgspec.json.decode(socket.recv_multipart()[1])
        return beat["sent"], *cpu(), time.monotonic(), beat["snapshot"]

    context = zmq.Context()
    beats, estimates, requests = (context.socket(kind) for kind in (zmq.SUB, zmq.SUB, zmq.REQ))
    for socket, topic in (beats, "heartbeat|"), (estimates, "estimate|"):
        socket.subscribe(topic)
        socket.connect(address)
    received = [0]

    def drain() -> None:
        receive = super(zmq.Socket, estimates).recv
        while receive() and receive():
            received[0] += 1

    threading.Thread(target=drain, daemon=True).start()
    before, calm_beats = sent(beats), 0
    while calm_beats < 3:  # until the burst of the whole book, as the shards went live, is over
        earlier, before, heard_before = before, sent(beats), received[0]
        is_calm = before[0] - earlier[0] < 1.1 * PACE * (before[3] - earlier[3])
        calm_beats = calm_beats + 1 if is_calm else 0
    time.sleep(SECONDS - 1)
    after, heard = sent(beats), received[0] - heard_before
    count, whole, loop, seconds = (after[n] - before[n] for n in range(4))  # type: ignore[operator]

    class Name(msgspec.Struct):
        hedge: str

    class Page(msgspec.Struct):
        estimates: list[Name]
        more: bool

    requests.connect(after[4])
    last, more, waits = "", True, []
    while more:
        asked = time.monotonic()
        requests.send_json({"after": last})
        reply = requests.recv()
        waits.append(time.monotonic() - asked)
        page = msgspec.json.decode(reply, type=Page)
        last, more = page.estimates[-1].hedge, page.more
    results.send((count / whole, loop / whole, count / seconds, heard / count, waits))


def main(count: int = 1_000_000) -> None:
    day = simulate("linear", seconds="1h")
    real = analyze(day.time, day.target, day.instrument, quantity=1000).estimates[-2]
    body = codec.body(msgspec.structs.replace(real, hedge="NAME"))
    memory = psutil.Process().memory_info().rss
    book = tuple(Hedge(f"T{n}", "I") for n in range(count))
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        feed = FeedConfig(connect=f"ipc://{folder}/unused", topic="{symbol}|")
        config = Config(feed=(feed,), publish=PublishConfig("tcp://127.0.0.1:*"), hedge=book)
        control = cleanup.enter_context(contextlib.closing(Control()))
        store = cleanup.enter_context(contextlib.closing(Store(folder / "state", config.storage)))
        shards = -(-count // HEDGES_IN_SHARD)
        fleet: Any = lambda folders, key: StandInFleet(folders, key, body)  # noqa: E731
        front = Front(config, control, store, shards, fleet, folder, cleanup)
        cleanup.callback(front.finish)
        front.start()
        ours, theirs = PROCESSES.Pipe()
        arguments = front.address, psutil.Process().pid, theirs
        (listener := PROCESSES.Process(target=listen, args=arguments, daemon=True)).start()
        threading.Thread(target=lambda: (listener.join(), control.stop()), daemon=True).start()
        front.run(lambda: config)
        memory = psutil.Process().memory_info().rss - memory
    on_a_core, in_loop, achieved, share, waits = ours.recv()
    print(f"{count:,} hedges in {shards} shards, with estimates of {len(body):,} bytes")
    print(f"{on_a_core:,.0f} estimates for each second of the front's CPU; target {TARGET:,}")
    print(f"{on_a_core / in_loop:,.0f} for each of its loop's, which takes {in_loop:.0%} of that")
    print(
        f"{achieved:,.0f} a second beside the stand-ins and the subscriber, which got {share:.0%}"
    )
    print(f"{memory / count / 1e3:.1f} kB a hedge")
    print(
        f"a snapshot: {len(waits)} pages in {sum(waits):.1f} s, the slowest in {max(waits):.2f} s"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
