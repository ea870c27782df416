"""Where hedges live, and how their alerts and ticks are passed on."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from streamanova import Hedge
from streamanova.cluster import relay
from streamanova.cluster.forwarding import FrontState, ShardAlerts, key_of
from streamanova.config.assignment import assign
from streamanova.config.feed import FeedConfig
from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.model.open_alerts import OpenAlerts
from streamanova.storage import alert_log, checkpoints, disk
from streamanova.storage import shard_layout as layout
from streamanova.wire.host import REAL_HOST
from tests.cluster.support import HEDGES, logged, market

books = st.sets(st.tuples(st.sampled_from("ABCDE"), st.sampled_from("XYZ"))).map(
    lambda pairs: [Hedge(*pair) for pair in sorted(pairs)]
)


@given(books, books, st.integers(1, 5))
def test_a_book_is_spread_evenly_and_no_hedge_ever_moves(old, new, parts):
    before = assign(old, parts, {})
    sizes = [Counter(before.values())[part] for part in range(parts)]
    assert max(sizes) - min(sizes) <= 1
    after = assign(new, parts + 1, before)
    assert after.keys() == {hedge.name for hedge in new}
    assert all(after[name] == before[name] for name in after.keys() & before.keys())


def test_a_changed_number_of_shards_leaves_no_state_behind(tmp_path, caplog):
    first = layout.update(tmp_path, HEDGES[:3], 2)
    assert layout.update(tmp_path, HEDGES[:3], 1) == first
    assert "all 2 will run" in caplog.text
    assert layout.update(tmp_path, HEDGES, 3).hedges == first.hedges | {HEDGES[3].name: 2}


def test_one_kind_of_service_refuses_the_state_of_the_other(tmp_path):
    (tmp_path / "journal").mkdir()
    layout.check_mode(tmp_path, sharded=True)
    disk.numbered(tmp_path / "journal", 1, ".journal").touch()
    with pytest.raises(StorageError, match="single service"):
        layout.check_mode(tmp_path, sharded=True)
    layout.update(tmp_path, HEDGES, 3)
    with pytest.raises(StorageError, match="--workers 3"):
        layout.check_mode(tmp_path, sharded=False)


def test_shards_are_not_dealt_afresh_when_the_layout_is_gone(tmp_path):
    layout.shard_folder(tmp_path, 0).mkdir(parents=True)
    with pytest.raises(StorageError, match=r"shards\.json"):
        layout.update(tmp_path, HEDGES, 2)


def test_the_first_formats_of_a_front_still_open():
    """`front-v1` was left by `run --workers 2` on HEDGES, and is never made again."""
    folder = Path(__file__).parents[1] / "fixtures/front-v1"
    found = layout.read(folder)
    assert (found.shards, found.hedges) == (2, {"A:X": 0, "B:X": 0, "B:Y": 1, "C:Z": 1})
    (path,) = (folder / "checkpoints").iterdir()
    saved = msgspec.convert(checkpoints.decode(path.read_bytes()).facts, FrontState)
    alerts = logged(folder)
    assert saved.alerts == sum(saved.cursors) == len(alerts)
    assert saved.firing == list(OpenAlerts().follow(alerts).values()) != []


def test_a_later_layout_is_refused():
    with pytest.raises(disk.NewerFormatError):
        layout.parse(b'{"version": 4, "shards": "many"}', "it")


@given(st.binary() | st.integers().map(lambda n: b'{"version":1,"shards":2,"hedges":{"A":%d}}' % n))
def test_a_layout_is_sound_or_refused(data):
    try:
        found = layout.parse(data, "it")
    except StorageError:
        return
    assert found.hedges["A"] in (0, 1)


def alert(name, hedge="A:X"):
    now = datetime(2030, 1, 1, tzinfo=UTC)
    return Alert(hedge, now, name, "gap", "info", "firing", None, "Words.", now)


def test_each_alert_is_passed_on_once_and_in_the_order_of_the_log(tmp_path):
    (tmp_path / "alerts").mkdir()
    log = alert_log.AlertLog(tmp_path / "alerts")
    old, passed, missed, unlogged = map(alert, "abcd")
    ended = replace(missed, state="resolved")
    log.append(list(enumerate([old, passed, missed, ended], 1)))
    reader = ShardAlerts(7, tmp_path, 1, {key_of(passed)})
    assert reader.news([ended, old, unlogged], {}) == [missed, ended, unlogged]

    log.append([(5, unlogged), (6, alert("e", hedge=""))])  # the shard's disk has room again
    log.close()
    (about_shard,) = reader.news([missed], {})
    assert (about_shard.message, about_shard.evidence) == ("Shard 7: Words.", {"shard": 7})
    assert (reader.news([], {}), reader.cursor) == ([], 6)


def test_only_feeds_with_a_topic_for_each_symbol_are_left_to_the_shards():
    direct = FeedConfig(connect="ipc://a", topic="{symbol}|")
    assert not relay.needs_relay([direct])
    assert relay.needs_relay([direct, FeedConfig(connect="ipc://b")])
    assert relay.needs_relay([FeedConfig(bind="ipc://a", topic="{symbol}|")])


def test_ticks_for_an_absent_shard_are_bounded_and_the_loss_is_counted(monkeypatch):
    monkeypatch.setattr(relay, "_MOST_HELD_BYTES", 5000)
    ticks = market("100s")
    with zmq.Context() as context:
        queue = relay.ShardQueue(REAL_HOST, context, 0, layout.Layout(layout.VERSION, 1, {}))
        queue.set_symbols(frozenset("A"))
        queue.add_ticks(ticks)
        assert queue.lost == 0
        queue.add_ticks(ticks)
        assert queue.lost == (ticks.symbol == 0).sum()
