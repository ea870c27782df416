"""The kernels as Python, where every table has bounds."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

from streamanova.engine import outbox
from streamanova.kernels import checked, memory
from streamanova.model.times import DAY
from tests.engine.support import INSTRUMENT, TARGET, between, clean_day, monitor, shifted
from tests.engine.test_cash import ACTS, SHAPES, Ledger
from tests.engine.test_wrong_clocks import HELD, live, restamped
from tests.kernels.test_properties import Plan

ROOT = Path(__file__).parents[2]
POINT = memory.record(x="f8", near=("f8", 2))


PROPERTY_TESTS = [
    "tests/kernels/test_anova.py",
    "tests/kernels/test_properties.py",
    "tests/engine/test_cash.py",
    "tests/engine/test_ledger.py",
    "tests/engine/test_wrong_clocks.py",
    "tests/engine/test_monitor.py::test_no_stream_of_events_breaks_the_monitor_or_its_alerts",
]
PLANS = [
    Plan(2, 2, "netted", lag=-7, late_by=-7, reload="fewer", rows=420),
    Plan(1, 1, "delta", late_by=7, silent=("U", "D"), reload="more", rows=420),
    Plan(2, 1, "best", silent=("T",), reload="instrument", lag=0, rows=420),
    Plan(8, 0, "basket", rows=120),
]


def with_bounds(*arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True)


def test_the_property_tests_pass_with_bounds():
    ran = with_bounds("-m", "pytest", "-q", "-m", "hypothesis", *PROPERTY_TESTS)
    assert ran.returncode == 0, ran.stdout.decode()[-4000:]


def seeded_days(**options):
    """The messages of the plans, of a day with wrong clocks and wild ticks, and of a desk's."""
    days = [plan.play(**options) for plan in PLANS]
    day = clean_day(seconds="20m", ticks_per_second=0.25, spread=0.02)
    day = shifted(
        shifted(day, between(day, 200, 204, TARGET), 50), between(day, 900, 1e9, TARGET), -8
    )
    dirty = restamped(day, between(day, 500, 560, INSTRUMENT), DAY)
    days.append(live(monitor(**HELD), dirty, day.time))
    desk = Ledger(SHAPES[-1], seed=0)
    for act in ACTS.split():
        getattr(desk, act)()
    return [*days, desk.said + desk.monitor.end_session()]


def test_compiled_kernels_and_python_give_the_same_messages():
    program = """if True:
        import pickle, sys
        from tests.kernels.test_checked import seeded_days
        pickle.dump(seeded_days(cuts=[0.2, 0.62], pickled=True), sys.stdout.buffer)"""
    ran = with_bounds("-c", program)
    assert ran.returncode == 0, ran.stderr.decode()[-4000:]
    in_python, compiled = pickle.loads(ran.stdout), seeded_days()
    kinds = {message.kind for day in compiled for message in day if message.type == "alert"}
    assert kinds >= {"imperfect_hedge", "loss_limit", "wrong_clock", "gap", "stale_feed"}
    assert msgspec.to_builtins(in_python) == rounded(msgspec.to_builtins(compiled))


def rounded(value):
    """Logarithms and powers may differ in their last bits from one library to another."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(rounded, value))
    return pytest.approx(value, rel=1e-9) if isinstance(value, float) else value


@pytest.mark.parametrize(
    "stray",
    [
        lambda at: checked.rows_of(POINT)(at, 3),
        lambda at: checked.rows_of(POINT)(at, -1),
        lambda at: checked.rows_of(POINT)(at + 8, 0),
        lambda at: checked.rows_of(POINT)(at, 0).near[2],
        lambda at: checked.runs_of("f8")(at, 5, 5),
        lambda at: checked.runs_of("f8")(at, 0, 2)[2],
    ],
)
def test_a_stray_index_or_address_is_an_error(stray):
    table = np.zeros(3, POINT)
    assert checked.rows_of(POINT)(checked.register(table), 2).near[1] == 0
    with pytest.raises(IndexError, match="a kernel used"):
        stray(checked.register(table))


def test_an_outbox_that_is_too_small_is_an_error_and_not_an_overwrite(monkeypatch):
    monkeypatch.setattr(outbox, "most_events", lambda legs: 3 - outbox.EVENT_LIMIT)
    with pytest.raises(RuntimeError, match="more events than"):
        monitor().update(clean_day())


def written(scratch, name, value=1.0):
    buffer = scratch.claim(None, name)
    buffer[0] = value
    return buffer


def test_a_scratch_buffer_may_be_read_until_it_is_claimed_again():
    scratch = checked.Scratch(4)
    first = written(scratch, 0)
    scratch.keep(None, 0)
    written(scratch, 1, 2.0)
    views = first, scratch.read(None, 0), scratch.kept(None, 0)
    assert [view[0] for view in views] == [1.0] * 3
    written(scratch, 0, 3.0)
    for view in views:
        with pytest.raises(checked.ScratchError, match="claimed again"):
            view[0]
        with pytest.raises(checked.ScratchError, match="no claim"):
            view[0] = 0.0
    with pytest.raises(checked.ScratchError, match="while its contents were needed"):
        scratch.kept(None, 0)


def test_a_scratch_buffer_has_bounds_and_no_unwritten_cells():
    buffer = written(checked.Scratch(4), 0)
    with pytest.raises(IndexError, match="index 4 of 4"):
        buffer[4] = 0.0
    with pytest.raises(checked.ScratchError, match="unwritten"):
        buffer[1]


def test_a_rule_that_fits_the_headline_before_the_windows_sums_are_used_is_caught():
    """Compiled, this mistake would silently bet on the wrong sums."""
    ran = with_bounds(
        "-c",
        """if True:
        from streamanova import Hedge, Monitor, simulate
        from streamanova.kernels.robust.headline import fit_headline
        from streamanova.kernels.rules import hedging
        bet = hedging.bet_on_ratios
        hedging.bet_on_ratios = lambda *args: (fit_headline(*args[:2]), bet(*args))
        Monitor(Hedge("T", "S", delta=0.5)).update(simulate("linear", seconds=120).ticks("T", "S"))
        """,
    )
    assert b"ScratchError: buffer 0 was claimed again" in ran.stderr
