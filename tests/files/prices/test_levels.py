import numpy as np
import pytest

from streamanova.files.prices.levels import warn_of_mixed_levels
from streamanova.files.problems import Warnings
from streamanova.model.ticks import Ticks

ROWS = np.arange(6000)
RANDOM = np.random.default_rng(5)
WALK = 50 + RANDOM.normal(0, 0.004, len(ROWS)).cumsum()
COIN = RANDOM.random(len(ROWS))


def is_reported(caplog, bid, ask=None):
    ticks = Ticks(
        ["A"], np.zeros(len(bid), np.int32), ROWS[: len(bid)], bid, bid if ask is None else ask
    )
    assert len(list(warn_of_mixed_levels(iter([ticks[:99], ticks[99:]]), Warnings()))) == 2
    return "A keeps hopping" in caplog.text and "several things" in caplog.text


@pytest.mark.parametrize(
    "prices",
    [
        WALK + 0.4 * (COIN < 0.5),
        WALK + 0.4 * (COIN < 0.05),
        WALK[:200] + 2 * (ROWS[:200] % 6),
        WALK + ROWS % 40,
        WALK * np.where(ROWS % 400 < 200, 1, 100),
        (WALK + 0.4 * (COIN < 0.5)).round(2),
    ],
    ids=["two contracts", "a thin one", "a chain", "a long chain", "long stretches", "rounded"],
)
def test_several_things_under_one_name(prices, caplog):
    assert is_reported(caplog, prices)


@pytest.mark.parametrize(
    "prices",
    [
        WALK,
        50 + RANDOM.standard_t(2, len(ROWS)).cumsum() / 100,
        WALK + 5 * (ROWS > 3000),
        WALK * np.where(ROWS // 300 == 7, 100, 1),
        np.where(COIN < 0.005, 1e9, WALK),
        (WALK + 0.1 * (COIN < 0.5)).round(1),
        1 + 0.01 * (COIN < 0.5),
        WALK + RANDOM.normal(0, 0.1, len(ROWS)),
        np.full(99, 5.0),
    ],
    ids=["walk", "jumps", "roll", "a stretch", "prints", "bounce", "penny", "noise", "flat"],
)
def test_one_thing_however_rough(prices, caplog):
    assert not is_reported(caplog, prices)


def test_stub_quotes_are_no_level(caplog):
    assert not is_reported(caplog, np.where(COIN < 0.2, 0.01, WALK), WALK + 0.02)
