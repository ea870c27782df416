"""The detector's watch over a batch of events."""

import warnings
from collections import defaultdict

import numpy as np

from streamanova import Hedge
from streamanova.engine.regime import RegimeWatch, watch_blocks
from streamanova.kernels.outbox.events import BLOCK_SCORED, SESSION_END
from streamanova.kernels.outbox.records import EVENT


def test_what_an_end_of_session_has_in_place_of_a_score_is_not_read():
    events, watches = np.zeros(20, EVENT), defaultdict(RegimeWatch)
    events["what"], events["block"]["earlier_rate"] = BLOCK_SCORED, np.nan
    events["what"][12], events["block"]["level"][12] = SESSION_END, 1e300
    with warnings.catch_warnings(action="error"):
        assert watch_blocks(watches, [Hedge("T", "S")], events) == {}
    assert list(watches["T:S"].levels) == [0.0] * 7
