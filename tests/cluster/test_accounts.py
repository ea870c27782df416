"""Accounts, their fills, the archive and mutes in a sharded service."""

import json
from pathlib import Path

import zmq
from hypothesis import given
from hypothesis import strategies as st

from streamanova import Hedge, __version__
from streamanova.cluster import plan, relay
from streamanova.cluster.shard import Shard
from streamanova.config.assignment import assign
from streamanova.config.feed import FeedConfig
from streamanova.config.service import StorageConfig
from streamanova.engine.transfer import renamed
from streamanova.feeds.encoding import trade_message
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, to_datetime
from streamanova.model.trades import Fill
from streamanova.service.moving import move
from streamanova.storage import actions
from streamanova.storage import shard_layout as layout
from streamanova.storage.archive import Archive
from streamanova.wire import keys
from tests.cluster.driven import DrivenFront
from tests.cluster.support import HEDGES, market
from tests.service import trading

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


def shard_on_its_own_feed(state_dir, number):
    folder, feed = layout.shard_folder(state_dir, number), FeedConfig(connect="ipc://unused")
    plan.write(folder, plan.PlanId("front", 0), plan.Plan([], (feed,), StorageConfig(), 0, 8, 5, 1))
    return Shard(plan.Orders("front", __version__, str(folder), "", "127.0.0.1"), None)


def test_hedges_of_a_released_layout_that_join_an_account_come_together(tmp_path, caplog):
    released = Path(__file__).parents[1] / "fixtures/front-v1/shards.json"
    layout.path_in(tmp_path).write_bytes(released.read_bytes())
    book = [*(Hedge(h.target, h.instrument, account="P") for h in HEDGES[:3]), HEDGES[3]]
    found = layout.update(tmp_path, book, 2)
    assert found.hedges == {"A:X": 0, "B:Y": 0, "C:Z": 0, "B:X": 0}  # which had P's fills
    assert "start afresh: B:Y, C:Z" in caplog.text


def test_an_account_has_its_shard_before_its_first_fill_and_keeps_it_when_it_is_named(tmp_path):
    layout.update(tmp_path, [Hedge("A", "X", account="P")], 2, named=["Q"])
    shards = [shard_on_its_own_feed(tmp_path, number) for number in (0, 1)]
    takers = {
        account: [shard.shard for shard in shards if shard.takes(Fill(account, "X", 1, 1.0))]
        for account in "PQRSTU"
    }
    assert takers == {"P": [0], "Q": [1], "R": [1], "S": [1], "T": [0], "U": [0]}
    book = [Hedge(account, "X", name=account, account=account) for account in takers]
    placed = layout.update(tmp_path, book, 3).hedges
    assert {account: [shard] for account, shard in placed.items()} == takers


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
    assert layout.parse(data.replace(b'"version":3', b'"version":7'), "it").hedges == found.hedges


def test_a_queue_sheds_no_fill_and_repeats_those_that_died_with_its_shard(desk, monkeypatch):
    monkeypatch.setattr(relay, "_MOST_HELD_BYTES", 10)
    key, secret = keys.make_keys(desk.folder / "a")
    fills = [Fill("P", "A", 10**18, float(size)) for size in range(1, 6)]
    placed = layout.Layout(layout.VERSION, 2, {}, {"Q": 1})
    queue = relay.ShardQueue(desk.host, context := desk.host.context(), 0, placed)
    queue.set_symbols(frozenset("A"))
    for fill in fills:
        queue.add_trade(fill)
        queue.add_trade(fill._replace(account="Q"))
        queue.add_ticks(market("100s"))
    assert queue.lost > 0

    def comes_up(trades):
        with context.socket(zmq.PULL) as inlet:
            inlet.bind("tcp://127.0.0.1:*")
            queue.connect(inlet.last_endpoint, key, secret, trades)
            queue.flush()
            return [body for (body,) in inlet.inbox]

    bodies = [trade_message(fill)[1] for fill in fills]
    assert comes_up(70) == bodies
    assert comes_up(72) == bodies[2:]
    assert json.loads(comes_up(0)[0])["type"] == "bad_fill"  # its state is gone


def test_a_moved_service_keeps_its_positions_through_a_lost_shard_and_archives_its_day(desk):
    events = trading.events(ids=False)  # so a fill that came twice would count twice
    desk.configure(trading.BOOK)
    with desk.driven() as client:
        client.send_events(events[:500])
        client.until(lambda: trading.count_taken(desk.events()) == 500)
    move(desk.state, 2)
    actions.mute(desk.state, 3600, kind="delta_off")
    with desk.driven(DrivenFront, shards=2) as client:
        victims, figures = list(client.service.fleet.shards.values()), client.subscriber.estimates
        for victim in victims:
            victim.paused = True
        client.send_events(events[500:800])
        client.hears(
            "heartbeat", ticks=sum(len(e) for e in events[500:800] if isinstance(e, Ticks))
        )
        for victim in victims:
            victim.kill()  # with those ticks and fills on their way to it
        client.hears("alert", kind="shard_lost", state="resolved")
        tomorrow = trading.ticks()[list(range(50))]
        tomorrow.time += DAY
        client.send_events([*events[800:], tomorrow])
        last = to_datetime(int(tomorrow.time[-1]))  # which is applied only once the feed is idle
        client.until(lambda: all(e.usual and e.time == last for e in figures.values()))
        unwatched = (
            a for a in client.subscriber.open_alerts.values() if a.kind == "unwatched_position"
        )
        assert [alert.evidence["account"] for alert in unwatched] == ["NOBODY"]

    finals = {final.hedge: final for final in Archive(desk.state).finals()}
    assert len(finals) == 3
    assert finals["several"].money.positions == trading.held("DESK")
    assert finals["late"].money.positions == trading.held("OTHER")
    assert {alert.muted for alert in desk.logged() if alert.kind == "delta_off"} == {True}
    move(desk.state, None)
    with desk.driven() as client:
        assert {estimate.hedge: estimate for estimate in client.snapshot().estimates} == figures
