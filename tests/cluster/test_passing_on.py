"""Estimates from a shard to the front's subscribers, and what is said when they stop."""

import contextlib
import urllib.request

import zmq
from msgspec.structs import replace

from streamanova import Hedge
from streamanova.cluster import front, latest
from streamanova.config.outputs import PublishConfig
from streamanova.model.messages import FeedHealth
from streamanova.storage import shard_layout
from streamanova.wire import codec, keys
from streamanova.wire.batches import BatchReceiver, BatchSender
from tests.cluster.driven import DrivenFront
from tests.cluster.support import HEDGES, PATIENCE, book, market
from tests.service.support import Client
from tests.wire.support import estimate


def shard_of(client, hedge):
    number = shard_layout.read(client.desk.state).hedges[hedge]
    return number, client.service.fleet.shards[number]


def ask(desk, request):
    with desk.host.context().socket(zmq.REQ) as socket:
        socket.connect(f"{desk.address}.snapshot")
        socket.send_json(request)
        assert socket.poll(1000)
        return codec.decode(socket.recv())


def test_a_subscriber_joins_by_pages_and_an_older_client_gets_the_book_whole(desk, monkeypatch):
    monkeypatch.setattr(latest, "PAGE", 2)
    desk.configure(book())
    with desk.driven(DrivenFront, shards=1) as client:
        client.send(market())
        desk.host.advance(1)
        sent = client.snapshot().estimates
        client.service.fleet.shards[0].paused = True  # so the new hedge has no estimate yet
        desk.configure(book([*HEDGES[1:], Hedge("A", "Z")]))
        client.control.reload()
        with Client(desk, client.alive, desk.host) as late:
            # A heartbeat whose total did not add up would leave it out of step.
            late.until(lambda: late.subscriber.synced)
            late.heard.clear()
            late.hears("heartbeat")
            assert late.subscriber.synced
            paged, whole, first = late.snapshot(), ask(desk, {}), ask(desk, {"after": ""})
    assert (first.estimates, first.more) == (sent[1:3], True)
    assert paged.estimates == whole.estimates == list(late.subscriber.estimates.values())
    assert paged.estimates[:-1] == sent[1:]
    assert paged.estimates[-1].waiting_for == "word from shard 0"
    assert paged.alerts == whole.alerts != []
    assert paged.sequences.keys() == whole.sequences.keys()


def test_a_lost_shard_is_stale_in_the_metrics_too_and_its_figures_come_back(desk):
    def metrics():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"{client.service.loop.metrics_address}/metrics"
        text = direct.open(url, timeout=PATIENCE).read().decode()
        return [line for line in text.splitlines() if 'hedge="B:Y"' in line]

    desk.configure(book() + "[defaults]\ntolerance = 0.9", tables='[metrics]\nbind = "127.0.0.1:0"')
    with desk.driven(DrivenFront, shards=2) as client:
        client.send(market())
        desk.host.advance(1)
        figures, (number, shard) = client.subscriber.estimates, shard_of(client, "B:Y")
        said = client.until(lambda: figures.get("B:Y"))
        before, shard.paused = metrics(), True
        client.hears("alert", kind="shard_lost", state="firing")
        word = f"word from shard {number}"
        assert said.health == "good"
        assert figures["B:Y"] == replace(
            said,
            status="stale",
            health="unknown",
            waiting_for=word,
            health_note=f"there is no {word}",
        )
        assert any("stale" in line for line in set(metrics()) - set(before))
        shard.paused = False
        client.hears("alert", kind="shard_lost", state="resolved")
        assert (figures["B:Y"], metrics()) == (said, before)


def test_busy_shards_are_read_in_turn_with_room_for_other_work_between(desk, monkeypatch):
    monkeypatch.setattr(front, "_SHARDS_TURN", 0)  # as if each took all the time there is
    desk.configure(book(HEDGES[:3]))
    with desk.driven(DrivenFront, shards=3) as client:
        client.until(lambda: client.subscriber.synced)
        client.send(market("100s"))
        client.service.take_turn()
        client.service.paused = True
        desk.host.advance(0.5)
        client.service.paused, turns = False, []
        for _ in range(3):
            client.heard.clear()
            client.service.take_turn()
            client.listen()
            turns.append(sorted({m.hedge for m in client.heard if m.type == "estimate"}))
    assert sorted(turns) == [["A:X"], ["B:Y"], ["C:Z"]]


def test_a_front_that_lags_holds_batches_back_and_loses_none(tmp_path):
    (key, secret), (own, own_secret) = (keys.make_keys(tmp_path / name) for name in "ab")
    config = PublishConfig("tcp://127.0.0.1:*", secret_key=secret, allow=(own,))
    with zmq.Context() as context, contextlib.closing(BatchSender(context, config)) as sender:
        sender.send([estimate("before the front")])
        assert not sender.flush()
        with contextlib.closing(
            BatchReceiver(context, sender.address, key, own_secret)
        ) as receiver:
            while not sender.is_joined():
                receiver.socket.poll(10)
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


def test_a_silent_shard_is_lost_but_not_for_a_pause_of_the_front(desk):
    desk.configure(book())
    with desk.driven(DrivenFront, shards=1) as client:
        client.hears("heartbeat")
        client.service.fleet.shards[0].paused = True
        desk.host.sleep(60)
        desk.host.advance(3)
        assert desk.logged() == []
        desk.host.advance(2)
        assert [alert.kind for alert in desk.logged()] == ["shard_lost"]


def test_the_front_keeps_all_that_its_shards_say_of_a_feed():
    fills = FeedHealth("oms", True, 9, 8, 7, "bad", 6.0, 5.0, True, 4, 3, 2, trades_only=True)
    assert front._merged_feed([fills]) == fills
    assert not front._merged_feed([fills, FeedHealth("oms", ticks=1)]).trades_only
