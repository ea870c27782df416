"""Every fuzz target, on seeded mutations of its own samples: refusals only, and never a crash."""

import importlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzz.run import TARGETS

pieces = st.sampled_from([b"", b"\n", b'"', b"-", b"1e999", b"NaN", b"[" * 99]) | st.binary(
    max_size=6
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), pieces), max_size=4)


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=60)
@given(st.data(), edits)
def test_a_damaged_sample_crashes_no_parser(name, data, edits):
    target = importlib.import_module(f"fuzz.targets.{name}")
    sample = bytearray(data.draw(st.sampled_from(target.SEEDS)))
    for place, length, piece in edits:
        start = int(place * len(sample))
        sample[start : start + length] = piece
    target.one_input(bytes(sample))  # which raises on anything but a StreamanovaError


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("file_json_lines", b'/ note\n{"time1: 1, "A": 1}\n{"time": 1-\n{},\n'),
        ("file_delimited", b"open_time,open,close\n7317757800,1,2\n1773758760,1,22\n"),
        ("file_cells", b"7d113"),
    ],
)
def test_what_the_fuzzer_once_found_crashes_no_parser(name, data):
    importlib.import_module(f"fuzz.targets.{name}").one_input(data)
