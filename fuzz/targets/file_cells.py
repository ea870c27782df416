"""One written time or price, which is far quicker to try than a whole file."""

import numpy as np

from streamanova.files import arrays, cells
from streamanova.files.prices.numbers import to_float
from streamanova.files.times import dates
from streamanova.files.times.zones import named_zone
from streamanova.model.times import LATEST

SEEDS = [
    b"2026-03-17T14:30:00.123456789+05:30",
    b"Tue, 17 Mar 2026 2:30 pm EDT",
    b"03/04/26 143000000 America/New_York",
    b"-$1,234.50e1",
    "1\u00a0234,5 €".encode(),
]


def one_input(data: bytes) -> None:
    text = data.decode(errors="replace")
    cells.is_time(text)
    to_float(text, ",")
    to_float(text, ".")
    for group in dates.groups(arrays.from_texts([data]), clock_first=len(data) % 2 == 1):
        for order in group.orders() or ["dmy"]:
            assert group.midnight(order)[0] < LATEST
        assert group.clock()[0] < (86_401 + 86_400 * int(np.max(group.number("days")))) * 10**9
        named_zone(group.time_format.words.get("zone", ""))
