"""Fills and positions through a real service."""

import numpy as np

from streamanova.model.ticks import Ticks
from streamanova.model.trades import Fill, Holdings
from streamanova.storage import journal
from streamanova.wire import codec
from tests.service import trading
from tests.service.support import cli


def analyzed(*files):
    done = cli("analyze", *files, "--json")
    assert done.returncode == 0, done.stderr
    said = [codec.decode(line) for line in done.stdout.splitlines()]
    finals = {m.hedge: m for m in said if m.type == "estimate" and m.final}
    return [m for m in said if m.type == "alert" and m.reason != "session_end"], finals


def by_hedge(alerts):
    return sorted(alerts, key=lambda alert: (alert.hedge, alert.id, alert.state))


def test_twenty_kills_among_fills_leave_what_analyze_finds_in_the_journal(desk):
    events, random = trading.events(), np.random.default_rng(11)
    desk.configure(trading.BOOK, tables="[storage]\ncheckpoint_every = 0.02")
    kept, repeated = 0, len(trading.trades()) + 50
    for share in np.sort(random.uniform(0.02, 0.9, 20)):
        point = max(int(share * len(events)), kept + 3)
        with desk.driven() as client:
            client.send_events(events[kept:point])
            client.reaches([e for e in events[:point] if isinstance(e, Ticks)][-1].time[0])
            client.send_events(events[point : point + 6])
            desk.host.writes_until_kill = int(random.integers(1, 8))  # with these in its hands
            client.until(lambda: not client.service.alive)
        kept = trading.count_taken(desk.events())
    with desk.driven() as client:
        client.send_events(events[kept:])
        client.send_events([t for t in trading.trades() if isinstance(t, Fill) and t.id][-50:])
        client.reaches(trading.ticks().time[-1])
        client.until(lambda: sum(map(trading.was_sent, desk.events())) == repeated)
        last = {estimate.hedge: estimate for estimate in client.snapshot().estimates}

    assert last["several"].money.positions == trading.held("DESK")
    assert last["late"].money.positions == trading.held("OTHER")
    assert last["several"].candidates[0].gain_low > 0.5
    assert abs(last["late"].lag - trading.LAG) < 3
    alerts, finals = analyzed(desk.state)
    kinds = {"lagging_leg", "delta_off", "over_budget", "bad_fill", "unwatched_position"}
    assert kinds <= {alert.kind for alert in alerts}
    assert by_hedge(desk.logged()) == by_hedge(alerts)
    for name in "several", "late":
        live, final = last[name], finals[name]
        same = ("positions", "pnl", "risk", "fills")
        assert [getattr(live.money, key) for key in same] == [getattr(final.money, k) for k in same]
        assert (live.ratios, live.candidates, live.lag) == (
            final.ratios,
            final.candidates,
            final.lag,
        )
    assert list(last.values()) == desk.after(desk.events())[1].estimates()


def test_each_segment_opens_with_what_is_held_so_the_last_is_enough(desk, monkeypatch):
    monkeypatch.setattr("streamanova.storage.store._MOST_SEGMENT_BYTES", 125_000)
    desk.configure(trading.BOOK)
    with desk.driven() as client:
        client.send_events(trading.events())
        client.reaches(trading.ticks().time[-1])
    _, *later = journal.segments_at(desk.state)
    assert len(later) > 3
    assert all(isinstance(list(journal.read_segment(path))[1], Holdings) for path in later)
    assert analyzed(later[-2], later[-1])[1]["several"].money.positions == trading.held("DESK")
    whole = analyzed(desk.state)[1]["several"].money
    assert whole.pnl == desk.after(trading.events())[1].estimate("several").money.pnl
