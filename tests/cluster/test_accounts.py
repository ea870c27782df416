"""Accounts, their fills, the archive and mutes in a sharded service."""

import contextlib
import json
from pathlib import Path

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from streamanova import Hedge
from streamanova.cluster import lane as lanes
from streamanova.config.assignment import assign
from streamanova.engine.transfer import renamed
from streamanova.feeds.encoding import trade_message
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, to_datetime
from streamanova.model.trades import BadFill, Fill
from streamanova.service.moving import move
from streamanova.service.share import Share
from streamanova.storage import actions
from streamanova.storage import shard_layout as layout
from streamanova.storage.archive import Archive
from streamanova.wire import curve, keys
from tests.cluster.support import HEDGES, PATIENCE, market, send, shard_processes
from tests.service import support, trading

books = st.dictionaries(st.sampled_from("ABCDEFG"), st.sampled_from([None, "P", "Q"])).map(
    lambda accounts: [Hedge(target, "X", account=account) for target, account in accounts.items()]
)


@given(books, books, st.integers(1, 4))
def test_an_account_keeps_one_shard_whatever_a_reload_does(old, new, parts):
    before = assign(old, parts, {})
    homes = {hedge.account: before[hedge.name] for hedge in old if hedge.account}
    after = assign(new, parts, before, homes)
    for hedge in old:
        assert homes.get(hedge.account, before[hedge.name]) == before[hedge.name]
    for hedge in new:
        if hedge.account:
            assert homes.setdefault(hedge.account, after[hedge.name]) == after[hedge.name]
        else:
            assert before.get(hedge.name, after[hedge.name]) == after[hedge.name]


def test_hedges_of_a_released_layout_that_join_an_account_come_together(tmp_path, caplog):
    released = Path(__file__).parents[1] / "fixtures/front-v1/shards.json"
    layout.path_in(tmp_path).write_bytes(released.read_bytes())
    book = [*(Hedge(h.target, h.instrument, account="P") for h in HEDGES[:3]), HEDGES[3]]
    found = layout.update(tmp_path, book, 2)
    assert (found.hedges, found.accounts) == ({"A:X": 1, "B:Y": 1, "C:Z": 1, "B:X": 0}, {"P": 1})
    assert "start afresh: A:X" in caplog.text

    shares = [Share(tmp_path, shard, sifts=True) for shard in (0, 1)]

    def takers(account):
        return [share.shard for share in shares if share.takes(Fill(account, "X", 1, 1.0))]

    assert (takers("P"), takers("Q"), takers("R")) == ([1], [0], [0])
    assert [share.takes(BadFill(None, 1, "?")) for share in shares] == [False, True]
    more = [Hedge("D", "X", account="Q"), Hedge("E", "X", account="R")]
    layout.update(tmp_path, [book[3], *more], 2, unwatched=["R"])  # whose positions shard 0 has
    assert (takers("P"), takers("Q"), takers("R")) == ([1], [1], [0])


def test_a_hedge_that_goes_on_under_another_name_stays_with_its_state(tmp_path):
    before = layout.update(tmp_path, HEDGES, 2).hedges
    book = [Hedge("C", ["Z", "X"])]
    assert before["C:Z"] == 1
    assert layout.update(tmp_path, book, 2, renamed=renamed(HEDGES, book)).hedges == {
        book[0].name: 1
    }


def test_one_flipped_bit_in_a_layouts_version_is_damage(tmp_path):
    found = layout.update(tmp_path, HEDGES, 2)
    data = layout.path_in(tmp_path).read_bytes()
    assert layout.parse(data.replace(b'"version":2', b'"version":3'), "it").hedges == found.hedges


def test_a_lane_sheds_no_fill_and_repeats_those_that_died_with_its_shard(tmp_path, monkeypatch):
    monkeypatch.setattr(lanes, "_MOST_HELD_BYTES", 10)
    (key, secret), (own, own_secret) = (keys.make_keys(tmp_path / name) for name in "ab")
    fills = [Fill("P", "A", 10**18, float(size)) for size in range(1, 6)]
    with zmq.Context() as context, contextlib.closing(lanes.Lane(context, 0)) as lane:
        lane.set_symbols(frozenset("A"))
        lane.accounts = {"Q": 1}
        for fill in fills:
            lane.add_trade(fill)
            lane.add_trade(fill._replace(account="Q"))
            lane.add(market("100s"))
        assert lane.lost > 0

        def comes_up(trades, count):
            with context.socket(zmq.PULL) as inlet:
                curve.secure_server(inlet, secret, (own,))
                inlet.bind("tcp://127.0.0.1:*")
                lane.connect(inlet.last_endpoint.decode(), key, own_secret, trades)
                assert lane._socket.poll(1000 * PATIENCE, zmq.POLLOUT)
                lane.flush()
                return [inlet.recv() for _ in range(count)]

        bodies = [trade_message(fill)[1] for fill in fills]
        assert comes_up(70, 5) == bodies
        assert comes_up(72, 3) == bodies[2:]
        assert json.loads(comes_up(0, 1)[0])["type"] == "bad_fill"  # its state is gone


def test_a_moved_service_keeps_its_positions_through_a_lost_shard_and_archives_its_day(
    make_desk, open_socket
):
    pytest.importorskip("distributed")
    events = trading.events(ids=False)  # so a fill that came twice would count twice
    desk = make_desk("")
    single = support.Desk(desk.folder)
    single.configure(trading.BOOK)
    with single.thread() as client:
        client.send_events(events[:500])
        client.until(lambda: trading.count_taken(single.events()) == 500)
    move(desk.state_dir, 2)
    actions.mute(desk.state_dir, 3600, kind="delta_off")
    desk.start("--workers", "2")
    (feed := open_socket(zmq.PUSH)).connect(single.inlet)

    def send_events(some):
        for event in some:
            send(feed, event) if isinstance(event, Ticks) else feed.send(trade_message(event)[1])

    victims = shard_processes(desk.family())
    for victim in victims:
        victim.suspend()
    send_events(events[500:800])
    sent = sum(len(event) for event in events[500:800] if isinstance(event, Ticks))
    desk.until(lambda: desk.subscriber.heartbeat.ticks == sent)
    for victim in victims:
        victim.kill()  # with those ticks and fills on their way to it
    desk.until(
        lambda: [a.state for a in desk.alerts if a.kind == "shard_lost"][-1:] == ["resolved"]
    )
    tomorrow = trading.ticks()[list(range(50))]
    tomorrow.time += DAY
    send_events([*events[800:], tomorrow])
    desk.until(lambda: len(Archive(desk.state_dir).finals()) == 3)
    last = to_datetime(int(tomorrow.time[-1]))  # which is applied only once the feed is idle
    desk.until(lambda: all(e.usual and e.time == last for e in desk.subscriber.estimates.values()))
    open_now = desk.subscriber.open_alerts.values()
    assert [a.evidence["account"] for a in open_now if a.kind == "unwatched_position"] == ["NOBODY"]
    assert desk.stop() == 0

    finals = {final.hedge: final for final in Archive(desk.state_dir).finals()}
    assert finals["several"].money.positions == trading.held("DESK")
    assert finals["late"].money.positions == trading.held("OTHER")
    assert {alert.muted for alert in single.logged() if alert.kind == "delta_off"} == {True}
    move(desk.state_dir, None)
    with single.thread() as client:
        estimates = client.snapshot().estimates
    assert {estimate.hedge: estimate for estimate in estimates} == desk.subscriber.estimates
