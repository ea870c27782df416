"""The loop that gives the kernels what they pause for."""

import pytest

from streamanova import Hedge, Monitor, simulate
from streamanova.engine.outbox import Outbox


@pytest.mark.parametrize("lag", [4, 12])
def test_a_ring_that_is_short_only_within_a_step_is_grown_and_pauses_no_more(lag, monkeypatch):
    monitor = Monitor(Hedge("T", "S", lag=lag))
    before = monitor.__getstate__().arrays["sides"]["line"]["capacity"].sum()
    pauses, take = [], Outbox.take  # the outbox is emptied whenever the kernels return
    monkeypatch.setattr(Outbox, "take", lambda outbox: pauses.append(1) or take(outbox))
    monitor.update(simulate("linear", seconds="1h").ticks("T", "S"))
    assert monitor.__getstate__().arrays["sides"]["line"]["capacity"].sum() > before
    assert 0 < len(pauses) < 10
