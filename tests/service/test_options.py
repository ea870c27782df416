"""A book of options through a real service."""

import numpy as np

from streamanova.model.source import interleave
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND, to_datetime
from streamanova.simulator import simulate_options
from tests.service.test_fills import analyzed, by_hedge
from tests.service.trading import was_sent

DAY = simulate_options(seconds="59m", noisy=True, rehedge_every="2m", seed=2)
EXPIRING, EXPIRY = DAY.ticks.names[3], to_datetime(int(DAY.ticks.time[0]) + 1800 * SECOND)
BOOK = f"""
[contracts]
{EXPIRING} = {{ expiry = {EXPIRY.isoformat()} }}

[[hedge]]
name = "book"
target = "*"
instrument = "STOCK"
account = "DESK"
budget = 1000

[[hedge]]
name = "model"
target = "{DAY.ticks.names[1]}"
instrument = "STOCK"
delta = "model"
quantity = 10
"""


def test_kills_leave_what_analyze_finds_in_the_journal(desk):
    events = list(interleave([DAY.ticks], DAY.trades))
    sizes = np.cumsum([len(event) if isinstance(event, Ticks) else 1 for event in events])
    desk.configure(BOOK, tables="[storage]\ncheckpoint_every = 0.02")
    kept = 0
    for point in range(15, len(events) - 6, 15):
        with desk.driven() as client:
            client.send_events(events[kept:point])
            client.reaches([e for e in events[:point] if isinstance(e, Ticks)][-1].time[-1])
            client.service.kill()
        rows = sum(len(e) if isinstance(e, Ticks) else was_sent(e) for e in desk.events())
        kept = int(sizes.searchsorted(rows, side="right"))
    with desk.driven() as client:
        client.send_events(events[kept:])
        client.reaches(DAY.ticks.time[-1])
        last = {estimate.hedge: estimate.money for estimate in client.snapshot().estimates}

    alerts, finals = analyzed(desk.state)
    assert "over_budget" in {alert.kind for alert in alerts}
    assert by_hedge(desk.logged()) == by_hedge(alerts)
    assert EXPIRING not in last["book"].positions
    for name, live in last.items():
        assert live.pnl_from["vega"] and live.greeks.vega
        for key in "positions", "pnl", "greeks", "pnl_from", "risk_from", "skew_hedge":
            assert getattr(live, key) == getattr(finals[name].money, key)
