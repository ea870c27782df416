import contextlib
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova import ConfigError, Hedge
from streamanova.config import options
from streamanova.config.service import load_config, parse_config
from streamanova.config.settings import Settings
from streamanova.model.times import NO_TIME, from_epoch, from_epochs, from_iso

BASE = (
    '[[feed]]\nconnect = 7001\n[publish]\nbind = 7002\n[[hedge]]\ntarget = "A"\ninstrument = "B"\n'
)


@pytest.mark.parametrize(
    "value",
    [150, "150", "2m30s", "2 min 30 s", "2.5M", timedelta(seconds=150), np.timedelta64(150, "s")],
)
def test_spellings_of_a_duration(value):
    assert Hedge("A", "B", window=value).resolve().window == 150


@given(st.integers(0, 99), st.integers(0, 99), st.integers(0, 9999))
def test_the_parts_of_a_duration_add_up(hours, minutes, milliseconds):
    want = 3600 * hours + 60 * minutes + milliseconds / 1000
    assert options.seconds(f"{hours}h{minutes}m{milliseconds}ms") == pytest.approx(want)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "tolerence = 0.1",
            "[[hedge]] 1: unknown key 'tolerence' = 0.1; the nearest is 'tolerance'",
        ),
        ('nmae = "x"', "the nearest is 'name'"),
        ("tolerance = 5", "tolerance = 5 must be a finite number at least 0 and below 1"),
        ("confidence = 95", "at least 0.5 and at most 0.999999"),
        (
            'window = "2 weeks"',
            "window = '2 weeks' must be a duration from 0.001 to 86,400 seconds",
        ),
        ("horizon = true", "horizon = True must be a duration"),
        ("budget = 100", "budget = 100 is money, so set 'quantity' too"),
        ('timezone = "America/NewYork"', "the nearest is 'America/New_York'"),
        ('session = "9-5"', 'such as "09:30-16:00"'),
        ('severity = { jmp = "info" }', "the nearest is 'jump'"),
        ("delta = nan", "delta = nan must be a finite number"),
        ('name = "a|b"', "must not contain '|'"),
        ('[[hedge]]\ntarget = "A"\ninstrument = "B"', "two hedges have name = 'A:B'"),
        ('[[hedge]]\ntarget = "A"', "[[hedge]] 2: 'instrument' is missing"),
        ("[default]\nwindow = 5", "the nearest is 'defaults'"),
        ("window = ", "line 8"),
        ('state_dir = "s"', "state_dir = 's' is in [hedge]: move it above the first table"),
        ("name = “x”", "that line has a left double quotation mark"),
        ("window = 2m30s", "durations need quotes"),
        ('quantity = "20,000"', "without commas"),
    ],
)
def test_a_wrong_configuration_says_what_and_where(text, words):
    with pytest.raises(ConfigError) as error:
        parse_config((BASE + text + "\n").encode())
    assert words in str(error.value)


def test_a_hedge_overrides_the_defaults():
    defaults = (
        '[defaults]\nwindow = 60\nhorizon = 9\ncalendar = "XNYS"\nseverity = {gap = "warning"}'
    )
    own = 'window = 30\nsession = "8:00-9:00"\nseverity = {jump = "info"}\n'
    settings = parse_config((BASE + own + defaults).encode()).hedge[0].resolve()
    assert (settings.window, settings.horizon, settings.calendar) == (30, 9, None)
    assert settings.severity == {"gap": "warning", "jump": "info"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_taken_from_the_files_folder(tmp_path, encoding):
    (tmp_path / "book.toml").write_text('state_dir = "state"\n' + BASE, encoding, newline="\r\n")
    assert load_config(tmp_path / "book.toml").state_dir == tmp_path / "state"


anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=4,
)


@given(st.sampled_from([*Settings.__dataclass_fields__, "target", "delta", "name"]), anything)
def test_any_value_is_refused_clearly_or_survives_a_round_trip(key, value):
    with contextlib.suppress(ConfigError):
        hedge = Hedge(**{"target": "A", "instrument": "B", key: value})
        assert Hedge.from_table(hedge.to_table()) == hedge


@given(st.lists(st.floats(), max_size=5) | st.lists(st.integers(-(2**63), 2**63 - 1), max_size=5))
def test_epochs_read_alike_one_by_one_and_as_a_column(values):
    assert from_epochs(np.array(values)).tolist() == [from_epoch(value) for value in values]


def test_units_and_nanoseconds():
    want = 1_767_623_400_250_000_000
    assert {from_epoch(v) for v in (want / 1e9, want // 10**6, want // 1000, want)} == {want}
    assert from_iso("2026-01-05T15:30:00.250000007+01:00") == want + 7
    assert from_epoch(-1) == from_iso("1960-01-01") == NO_TIME


def test_a_delta_in_quotes_is_a_number_if_it_can_be():
    assert [Hedge("A", "B", delta=text).delta for text in ("-0.5", "A.DELTA")] == [-0.5, "A.DELTA"]
