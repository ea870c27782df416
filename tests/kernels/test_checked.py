"""The kernels as Python, where every table has bounds."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamanova import Hedge, Monitor
from streamanova.kernels import checked, compiler, memory
from tests.engine.support import clean_day

ROOT = Path(__file__).parents[2]
POINT = memory.record(x="f8", near=("f8", 2))


def test_the_property_tests_pass_with_bounds():
    command = [sys.executable, "-m", "pytest", "-q", "-m", "hypothesis", "tests/kernels"]
    ran = subprocess.run(
        command,
        cwd=ROOT,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout[-4000:]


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


def test_an_outbox_that_is_too_small_is_an_error_and_not_an_overwrite():
    monitor = Monitor(Hedge("T", "S"))
    monitor._book._header["event_room"] = 3
    with pytest.raises(RuntimeError, match="more events than"):
        monitor.update(clean_day())


def test_an_unknown_numba_gets_plain_njit():
    assert all("pipeline_class" in options for options in compiler.options_for((0, 68)))
    for options in compiler.options_for((9, 0)):
        assert options.keys() <= {"error_model", "no_cfunc_wrapper", "forceinline"}
