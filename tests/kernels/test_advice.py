"""The adviser's kernels against plain numpy, after every block."""

import numpy as np
import pytest

from streamanova import Hedge, Monitor
from tests.kernels import advice_formulas, formulas
from tests.kernels.markets import several, stopping_at

RATIOS = [0.8, -0.5, 0.6, 0.5, 0.6, -0.4, 0.4, 0.7]
SIZE, COST, RISK_PRICE, CLOSE = 1e4, 0.005, 0.25, 23_400


@pytest.mark.parametrize(("k", "noisy"), [(1, False), (1, True), (3, False), (8, True)])
def test_the_weights_the_record_and_the_trade(k, noisy):
    seconds, prices = several(RATIOS[:k], r2=0.98, noisy=noisy, seconds="50m" if k < 8 else "90m")
    symbols, held = list(prices)[:k], np.array(RATIOS[:k]) * np.resize([0.7, 1.3, 1], k)
    latest = formulas.carried(table := np.column_stack(list(prices.values())))
    table = np.column_stack([table, latest[:, k] - latest[:, :k] @ held])
    ends, means = formulas.bars(seconds, table, k, 4)
    adviser = advice_formulas.Adviser(means, np.diff(seconds[ends]), k)
    record = adviser.record(latest[ends[1:], 0], held)
    settings = {"quantity": SIZE, "session": "14:30-21:00", "lag": 0, "filters": False}
    hedge = Hedge("T", symbols, delta=dict(zip(symbols, held, strict=True)), **settings)
    monitor = Monitor(hedge, contracts={s: {"cost": COST, "lot": 1} for s in symbols})

    stops, traded = ends[5::4], 0
    estimates = stopping_at(monitor, seconds, prices, seconds[stops])
    for block, (row, fits, got) in enumerate(zip(stops, adviser.after, estimates, strict=True)):
        state, money = monitor.__getstate__().arrays["advisers"][0], got.money
        assert state["mixture"]["weights"] == pytest.approx(fits.weights, rel=1e-4)
        lead, bar = record[4 * block + 4]
        kept = state["record"]["lead"], np.sqrt(state["record"]["squares"])
        assert kept == pytest.approx((lead, bar), rel=1e-4, abs=1e-3)
        is_backed = lead >= fits.share_of_record(latest[row, 0], held) * (bar or 1e-300)
        if block < 7:
            assert money.trade == {}
        elif not is_backed:
            assert money.trade == dict.fromkeys(symbols, 0)
        else:
            worth = RISK_PRICE / (2 * money.risk_at_close) * SIZE
            arguments = latest[row, 0], held, np.full(k, COST), worth, CLOSE - seconds[row]
            want = SIZE * advice_formulas.trade(fits, *arguments)
            assert list(money.trade.values()) == pytest.approx(want, abs=0.51)
            assert (money.trade_cost or 0) == pytest.approx(COST * np.abs(want.round()).sum())
            traded += want.any()
    assert traded > 10
