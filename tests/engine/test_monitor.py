"""One engine: however ticks are cut, shared or saved, the messages are the same."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova import ConfigError, Hedge, InputError, Monitor, Ticks, simulate
from streamanova.kernels.compiler import CHECKED
from streamanova.model.times import DAY, SECOND
from streamanova.wire.codec import encode
from tests.engine.support import between, clean_day, fired, monitor, run, story

BOOK = [
    Hedge("T", "S", name="plain"),
    Hedge("T", "S", name="desk", delta="D", quantity=-100, budget=5, loss_limit=5, horizon=1),
    Hedge("S", "T", name="raw", filters=False, max_gap=20, sample_every=0, window=400),
    Hedge({"T": 1, "S": 0.5}, "S", name="basket", session="14:40-15:10"),
]


def eventful_day():
    ticks = simulate("midday_break", noisy=True, seconds="1h").ticks("T", "S", "D")
    random = np.random.default_rng(1)
    ticks.bid[random.integers(0, len(ticks), 30)] = random.choice([math.nan, 0, 1e9], 30)
    ticks.bid += 3 * between(ticks, 2000, 1e9, 0)
    ticks.time[random.integers(0, len(ticks), 3)] += 400 * DAY
    ticks.ask = ticks.bid
    return ticks[~between(ticks, 900, 1300, 1)]


TICKS = eventful_day()


def in_one_batch(hedges=BOOK):
    book = Monitor(hedges)
    return book.update(TICKS) + book.end_session(), book.dropped()


@settings(max_examples=30)
@given(st.lists(st.integers(0, len(TICKS)), max_size=40), st.booleans())
def test_any_cut_into_batches_gives_identical_results(cuts, through_saved_state):
    book, messages = Monitor(BOOK), []
    for start, stop in itertools.pairwise([0, *sorted(cuts), len(TICKS)]):
        messages += book.update(TICKS[start:stop])
        book.estimates()  # looking changes nothing either
        book = pickle.loads(pickle.dumps(book)) if through_saved_state else book
    assert (messages + book.end_session(), book.dropped()) == in_one_batch()


def test_the_day_behind_those_tests_has_every_kind_of_event():
    kinds = {alert.kind for alert in fired(in_one_batch()[0])}
    assert kinds >= {"imperfect_hedge", "gap", "stale_feed", "jump", "loss_limit", "over_budget"}


def test_one_tick_a_call_equals_a_batch():
    book, messages = Monitor(BOOK), []
    for code, time, price in zip(TICKS.symbol, TICKS.time.tolist(), TICKS.bid, strict=True):
        messages += book.tick(TICKS.names[code], time, price)
    assert (messages + book.end_session(), book.dropped()) == in_one_batch()


@pytest.mark.parametrize("size", [3, 12, 13])
def test_batches_of_a_few_ticks_equal_one_batch(size):
    book = Monitor(BOOK)
    messages = [m for row in range(0, len(TICKS), size) for m in book.update(TICKS[row:][:size])]
    assert (messages + book.end_session(), book.dropped()) == in_one_batch()


@pytest.mark.parametrize("hedge", BOOK, ids=lambda hedge: hedge.name)
def test_a_hedge_does_not_depend_on_its_neighbours(hedge):
    assert in_one_batch([hedge])[0] == [m for m in in_one_batch()[0] if m.hedge == hedge.name]


def test_more_messages_than_the_outbox_holds():
    hedges = [Hedge("T", "S", name=str(i), estimate_every=1) for i in range(3000)]
    book = Monitor(hedges)
    messages = book.update(clean_day(seconds=3)) + book.end_session()
    assert [m.hedge for m in messages if m.final] == [hedge.name for hedge in hedges]
    assert len(messages) == 4 * len(hedges)


wild_ticks = st.tuples(
    st.sampled_from("TSD?"),
    st.sampled_from([0, 1, 1, 1, 5, -3, 400, 100_000, -100_000]),
    st.sampled_from([100.0, 100.01, 100.02, 99.0, 1e50, 1e-300]) | st.floats(),
)


@settings(max_examples=25 if CHECKED else 150)
@given(st.lists(wild_ticks | st.sampled_from(["flush", "silence", "end"]), max_size=60))
def test_no_stream_of_events_breaks_the_monitor_or_its_alerts(events):
    book, time = Monitor(BOOK), int(TICKS.time[3000]) + 700 * SECOND
    messages = book.update(TICKS[2960 if CHECKED else 0 : 3000])
    for event in events:
        if isinstance(event, tuple):
            time += event[1] * SECOND
            messages += book.tick(event[0], time, event[2])
        elif event == "silence":
            messages += book.silence(200, time)
        else:
            messages += book.flush() if event == "flush" else book.end_session()
    messages += book.end_session()
    states = {}
    for message in messages:
        assert b"NaN" not in encode(message)
        if message.type == "alert":
            states.setdefault(message.id, []).append(message.state)
    assert all(each == ["firing", "resolved"] for each in states.values())


def test_a_copy_goes_its_own_way():
    day, book = clean_day(), monitor()
    book.update(day[:5000])
    twin, before = copy.deepcopy(book), book.estimate()
    twin.update(day[5000:])
    assert book.estimate() == before != twin.estimate()


def test_a_basket_is_the_weighted_sum_of_its_parts():
    call, put = (simulate("stochastic_vol", payoff=p, seconds="1h") for p in ("call", "put"))
    book = Monitor([Hedge({"C": 2, "P": -1}, "S", name="parts"), Hedge("SUM", "S", name="sum")])
    columns = call.target, put.target, 2 * call.target - put.target, call.instrument
    book.update(["C", "P", "SUM", "S"] * len(call), call.time.repeat(4), np.ravel(columns, "F"))
    parts, whole = book.estimates()
    assert (parts.rho, parts.error, parts.anova) == (whole.rho, whole.error, whole.anova)


def test_a_new_book_keeps_the_sums_of_hedges_that_stay():
    day = clean_day()
    kept, tuned, resampled, removed = (Hedge("T", "S", name=name) for name in "abcd")
    book = Monitor([removed, resampled, tuned, kept])
    book.update(day[:7000])
    changed = [tuned.with_overrides({"tolerance": 0.5}), resampled.with_overrides({"window": 60})]
    ended = book.reconfigure([kept, *changed, Hedge("T", "S", name="e")])
    assert [m.hedge for m in ended if m.type == "estimate"] == ["d"]
    assert story(ended, "imperfect_hedge") == ["session_end", "recovered"]
    later = book.update(day[7000:]) + book.end_session()
    a, b, c, e = book.estimates()
    assert a.error == b.error == c.error == run(day).finals[0].error
    assert e.blocks < a.blocks / 1.9
    assert c.anova.samples < a.anova.samples / 1.9
    assert story([m for m in later if m.hedge == "b"], "imperfect_hedge") == []


def test_a_wrong_new_book_changes_nothing():
    book = monitor()
    book.update(clean_day())
    before = book.estimate()
    with pytest.raises(ConfigError, match="two hedges"):
        book.reconfigure([Hedge("A", "B"), Hedge("A", "B")])
    assert book.estimate() == before


def test_pnl_runs_on_when_the_quantity_changes():
    day = clean_day()
    per_unit = [run(day[:rows], delta=0.5, quantity=1).finals[0].money.pnl for rows in (7000, None)]
    book = monitor(delta=0.5, quantity=10)
    book.update(day[:7000])
    book.flush()
    book.reconfigure([Hedge("T", "S", delta=0.5, quantity=-3)])
    book.update(day[7000:])
    book.flush()
    want = 10 * per_unit[0] - 3 * (per_unit[1] - per_unit[0])
    assert book.estimate().money.pnl == pytest.approx(want)


def test_only_changed_hedges_are_collected():
    book = Monitor([Hedge("T", "S"), Hedge("U", "V")])
    book.update(clean_day(seconds=10))
    assert [e.hedge for e in book.changed_estimates()] == ["T:S"]
    assert (book.changed_estimates(), book.missing()) == ([], ["V", "U"])


def test_a_batch_that_makes_no_sense_is_refused():
    one = np.ones(2)
    with pytest.raises(InputError, match="tick 1 of a batch"):
        monitor().update(Ticks(["T"], np.array([0, 7], "i4"), np.ones(2, "i8"), one, one))
    with pytest.raises(InputError, match="columns of a batch differ"):
        monitor().update(Ticks(["T"], np.zeros(3, "i4"), np.ones(2, "i8"), one, one))
    with pytest.raises(InputError, match="price has 1 rows, but time has 2"):
        monitor().update("T", [1, 2], [5])
