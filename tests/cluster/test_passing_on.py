"""Estimates from a shard to the front's subscribers, as bytes."""

import contextlib
import itertools
import math
import threading
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
import zmq
from msgspec.structs import replace

from streamanova import Heartbeat, Hedge, Subscriber
from streamanova.cluster import front as front_module
from streamanova.cluster import latest, remote
from streamanova.cluster.front import Front
from streamanova.cluster.remote import RemoteShard
from streamanova.config.outputs import MetricsConfig, PublishConfig
from streamanova.config.service import Config
from streamanova.service.control import Control
from streamanova.service.outputs import Outputs
from streamanova.wire import codec, keys
from streamanova.wire.batches import BatchReceiver, BatchSender
from tests.cluster.support import PATIENCE
from tests.wire.support import alert, estimate

BOOK = [Hedge(f"T{n}", "I", name=f"H{n}") for n in range(7)]


@pytest.fixture
def front(monkeypatch):
    monkeypatch.setattr(latest, "PAGE", 3)
    config = Config(
        publish=PublishConfig("tcp://127.0.0.1:*"), metrics=MetricsConfig(("127.0.0.1", 0))
    )
    with zmq.Context() as context, contextlib.ExitStack() as cleanup:
        control = cleanup.enter_context(contextlib.closing(Control()))
        outputs, shard = (
            Outputs(context, config, None, control, cleanup),
            RemoteShard(0, None, context),
        )
        outputs.start({})
        shard.hedges, shard.live = BOOK, True
        figures = latest.LatestFigures(BOOK, SimpleNamespace(owner=lambda _: shard), outputs)
        yield SimpleNamespace(outputs=outputs, shard=shard, figures=figures)


@contextlib.contextmanager
def serving(front):
    """Gives the pages that are asked for."""
    stop, publisher, asked = threading.Event(), front.outputs.publisher, []

    publisher.serve_pages(lambda after: asked.append(after) or front.figures._page(after))

    def serve():
        while not stop.is_set():
            publisher.publish(Heartbeat(alert("a").time, hedges=len(BOOK) - 1))
            if publisher.socket.poll(20):
                publisher.answer(front.figures.snapshot)

    (thread := threading.Thread(target=serve)).start()
    try:
        yield asked
    finally:
        stop.set()
        thread.join()


def test_a_subscriber_joins_by_pages_and_an_older_client_gets_the_book_whole(front):
    sent = [estimate(hedge.name) for hedge in BOOK[:-1]]
    front.figures.catch_up({e.hedge: codec.body(e) for e in sent})
    front.outputs.send_alerts([fired := alert("a")])
    front.figures.set_hedges(BOOK[1:])
    address = front.outputs.publisher.snapshot_address
    with serving(front) as asked, Subscriber(front.outputs.publisher.address) as subscriber:
        # A heartbeat whose total did not add up would leave it out of step.
        messages = itertools.islice(iter(lambda: subscriber.receive(PATIENCE), None), 1000)
        assert any(message.type == "heartbeat" and subscriber.synced for message in messages)
        assert asked[:2] == ["", "H3"]
        paged = subscriber.snapshot(None, PATIENCE)
        with subscriber._link.open(zmq.REQ) as socket:
            socket.connect(address)
            socket.send(b"{}")
            whole = codec.decode(socket.recv())
    assert paged.estimates == whole.estimates == list(subscriber.estimates.values())
    assert paged.estimates[:-1] == sent[1:]
    assert paged.estimates[-1].waiting_for == "word from shard 0"
    assert paged.alerts == whole.alerts == [fired]
    assert paged.sequences.keys() == whole.sequences.keys()


def test_a_lost_shard_is_stale_in_the_metrics_too_and_its_figures_come_back(front):
    said = replace(estimate("H0"), health="good")
    front.figures.send(["H0"], [codec.body(said)])
    front.shard.live = False
    front.figures.mark_stale(front.shard)
    shown = front.outputs.metrics.read_estimates
    assert shown()[0] == replace(said, status="stale", health="unknown", **front.shard.why)
    assert [e.status for e in shown()] == ["stale"] * len(BOOK)
    front.figures.catch_up(front.shard.unshown)
    assert shown()[0] == said


def test_busy_shards_are_heard_in_turn_with_room_for_snapshots_between(front):
    heard = []

    def busy(number):
        def receive():
            heard.append(number)
            return [], []

        return SimpleNamespace(unread=number != 1, live=True, sockets=[], receive=receive)

    config, shards = Config(), [busy(number) for number in range(4)]
    real = Front(config, None, None, shards, front.outputs, None)
    for expected in [0], [0, 2], [0, 2, 3], [0, 2, 3, 0]:
        real._hear_in_turn({}, deadline=0)
        assert heard == expected
    real._hear_in_turn({}, deadline=math.inf)
    assert heard[4:] == [2, 3, 0]


def test_a_front_that_lags_holds_batches_back_and_loses_none(tmp_path):
    (key, secret), (own, own_secret) = (keys.make_keys(tmp_path / name) for name in "ab")
    config = PublishConfig("tcp://127.0.0.1:*", secret_key=secret, allow=(own,))
    with zmq.Context() as context, contextlib.closing(BatchSender(context, config)) as sender:
        sender.send([estimate("before the front")])
        assert not sender.flush()
        with contextlib.closing(
            BatchReceiver(context, sender.address, key, own_secret)
        ) as receiver:
            assert sender._socket.poll(1000 * PATIENCE) and sender.is_joined()
            names = ["before the front"]
            while sender.flush():
                sender.send([estimate(str(len(names)))] * 200)
                names += [str(len(names))] * 200
            heard = []
            while len(heard) < len(names):
                sender.flush()
                receiver.socket.poll(10)
                heard += (name for batch in receiver.receive(9) for name in batch.hedges)
    assert heard == names


def test_a_silent_shard_is_lost_but_not_for_a_pause_of_the_front(front, monkeypatch):
    now = 0.0
    for module in front_module, remote:
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now))
    shard, shards = front.shard, MagicMock(owner=lambda _: front.shard)
    shards.__iter__.side_effect = lambda: iter([shard])
    shard._listener, shard._caught_up, shard.heard_at = SimpleNamespace(heartbeat=True), True, now
    judge = Front(Config(hedge=tuple(BOOK)), None, None, shards, front.outputs, None)
    judge._serving, verdicts = True, []
    for now in 60, 61, 62, 63, 64, 65:  # noqa: B007
        judge._check_shards()
        verdicts.append(front.outputs.has_condition("shard_lost"))
    assert verdicts == [False] * 5 + [True]
