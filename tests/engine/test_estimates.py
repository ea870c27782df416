"""Rows of figures as messages."""

import functools
import operator

import numpy as np

from streamanova import Hedge, Monitor, simulate
from streamanova.engine import estimates


def test_the_figures_that_share_an_object_are_equal_in_the_kernels_rows():
    monitor = Monitor(Hedge("T", "S", quantity=100))
    ticks = simulate(noisy=True, seconds="30m").ticks("T", "S")
    for start in range(0, len(ticks), 100):
        monitor.update(ticks[start : start + 100])
        ((rows, legs),) = monitor._figures([0])
        for table, pairs in (rows, estimates._SAME), (legs, estimates._FIRST_OF):
            for path, other in pairs.items():
                own = functools.reduce(operator.getitem, path, table[0])
                np.testing.assert_equal(own, functools.reduce(operator.getitem, other, rows[0]))
