import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from fuzz.targets import key_file, outlet_cursor, snapshot_request, wire_message
from streamanova.model import messages
from streamanova.model.errors import InputError
from streamanova.model.messages import Heartbeat
from streamanova.wire import codec
from tests.wire.support import NOON, alert, estimate, full_estimate


@given(st.text(), st.floats(allow_nan=False, allow_infinity=False), st.text())
def test_a_message_comes_back_as_it_went(name, figure, run):
    for message in full_estimate(name, rho=figure), alert(name), Heartbeat(NOON, missing=[name]):
        line = codec.encode(message, run, 7)
        assert b"\n" not in line
        assert codec.decode(line) == message


def test_json_is_flat_and_what_is_unknown_is_null():
    keys = json.loads(codec.encode(estimate(rho=math.nan, r2=math.inf), "r1", 7))
    assert [keys[k] for k in ("schema", "run", "seq", "type")] == [1, "r1", 7, "estimate"]
    assert keys["time"] == "2026-01-05T12:00:00Z"
    assert keys["rho"] is keys["r2"] is keys["error"] is None
    assert "run" not in json.loads(codec.encode(estimate()))


def test_topics_end_with_a_terminator():
    topics = map(codec.topic, [estimate("B"), alert(hedge="B"), alert(hedge=""), Heartbeat(NOON)])
    assert list(topics) == ["estimate|B|", "alert|B|", "alert||", "heartbeat|"]


def test_numpy_evidence_and_names_that_are_not_utf8_are_sent():
    odd = replace(alert(hedge="A\udcff"), evidence={"n": np.int64(3), "x": np.ones(2)})
    back = codec.decode(codec.encode(odd))
    assert (back.hedge, back.evidence) == ("A?", {"n": 3, "x": [1.0, 1.0]})


def test_a_later_release_may_add_keys_and_types_but_not_change_the_schema():
    keys = json.loads(codec.encode(estimate()))
    assert codec.decode(json.dumps(keys | {"unheard_of": [1, 2]})) == estimate()
    assert codec.unwrap(b'{"schema":1,"type":"forecast"}')[1] is None
    with pytest.raises(InputError, match="schema 2"):
        codec.decode(json.dumps(keys | {"schema": 2}))


@pytest.mark.parametrize("data", [b"", b"[]", b'{"type":"alert"}', b'{"x":' + b"[" * 10**5])
def test_what_is_not_a_message_is_refused(data):
    with pytest.raises(InputError):
        codec.decode(data)


@pytest.mark.parametrize("target", [wire_message, snapshot_request, key_file, outlet_cursor])
@given(st.data())
def test_damaged_input_raises_only_our_errors(target, data):
    seed = data.draw(st.sampled_from(target.SEEDS))
    at = data.draw(st.integers(0, len(seed)))
    patch = data.draw(st.binary(max_size=4) | st.sampled_from([b"-", b"e300", b"9" * 400, b"null"]))
    target.one_input(seed[:at] + patch + seed[at + data.draw(st.integers(0, 4)) :])


def test_the_manual_names_every_key():
    docs = Path(__file__).parents[2] / "docs"
    manual = "".join((docs / p).read_text("utf-8") for p in ("wire.md", "reference/messages.md"))
    kinds = [kind for kind in vars(messages).values() if hasattr(kind, "__struct_fields__")]
    keys = {key for kind in [*kinds, codec.Envelope] for key in kind.__struct_fields__}
    assert {key for key in keys if f"`{key}`" not in manual} == set()
