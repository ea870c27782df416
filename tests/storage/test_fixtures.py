"""State written by earlier releases. tests/fixtures/make_state.py adds a format's folder."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from streamanova import Monitor
from streamanova.model.ticks import Ticks
from streamanova.service.history import History
from streamanova.service.recovery import capture
from streamanova.storage import checkpoints
from tests.service.support import Desk, printed

FOLDERS = sorted(Path(__file__).parents[1].glob("fixtures/state-v*"))
EXACT = ("hedge", "time", "blocks", "gaps", "target_price")
ESTIMATED = (
    "rho",
    "error",
    "total",
    "r2",
)  # a later release may refine how it gets these from ticks


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def desk(request, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("d"))
    shutil.copytree(request.param, desk.state)
    desk.configure((desk.state / "hedges.toml").read_text())
    desk.expected = json.loads((desk.state / "expected.json").read_text())
    return desk


def assert_same_figures(estimates, expected, within=0.1):
    for found, wanted in zip(json.loads(msgspec.json.encode(estimates)), expected, strict=True):
        assert [found[key] for key in EXACT] == [wanted[key] for key in EXACT]
        for key in ESTIMATED:
            assert found[key] == (wanted[key] and pytest.approx(wanted[key], rel=within))
        assert found["anova"]["zz_hat"] == pytest.approx(wanted["anova"]["zz_hat"], rel=1e-9)


def test_there_are_fixtures():
    assert FOLDERS


def test_the_checkpoint_alone_has_its_figures(desk):
    shutil.rmtree(desk.state / "journal")
    with desk.thread() as client:
        session = client.snapshot("fund").estimates
    assert len(session) > 4
    assert_same_figures(session[-1:], desk.expected["at_checkpoint"]["estimates"], within=1e-9)


def fields_of(dtype, path):
    if not dtype.names:
        return {path}
    names = set(dtype.names) - {"rules"}  # which come from the book
    return {field for name in names for field in fields_of(dtype[name].base, f"{path}.{name}")}


def test_every_stored_field_still_has_a_place(desk):
    """Fields are restored by name, so a renamed one would silently start from nothing."""
    stored = checkpoints.decode(desk.files("checkpoints")[0].read_bytes()).arrays
    today = capture(Monitor([]), History(), []).arrays
    for name, array in stored.items():
        assert fields_of(array.dtype, name) - fields_of(today[name].dtype, name) == set()


def test_the_journal_alone_gives_the_figures_and_the_alerts(desk):
    assert sum(map(len, desk.journalled())) == desk.expected["ticks"]
    said, expected = printed("analyze", desk.state), desk.expected["at_end"]
    finals = {message["hedge"]: message for message in said if message.get("final")}
    assert_same_figures([finals[e["hedge"]] for e in expected["estimates"]], expected["estimates"])
    assert expected["history"][0]["id"] in {message.get("id") for message in said}


def test_the_alert_log_has_its_alerts(desk):
    logged, expected = printed("alerts", desk.state), desk.expected["at_end"]["history"]
    assert len(logged) == len(expected) > 1
    assert all(found.items() >= each.items() for found, each in zip(logged, expected, strict=True))


def test_the_service_goes_on_from_them(desk, caplog):
    expected, last = desk.expected["at_end"], desk.journalled()[-1]
    back_again = last.time[-1] + 10**10 + (last.time - last.time[0])
    with desk.thread() as client:
        client.reaches(last.time[-1])
        before = client.snapshot()
        client.feed(Ticks(last.names, last.symbol, back_again, last.bid, last.ask))
        after = client.snapshot().estimates[0]
    assert_same_figures(before.estimates, expected["estimates"])
    ids = [alert["id"] for alert in expected["history"]]
    assert [alert.id for alert in before.history[: len(ids)]] == ids
    assert (after.session, after.gaps) == (before.estimates[0].session, before.estimates[0].gaps)
    assert after.blocks > before.estimates[0].blocks
    assert not [record for record in caplog.records if "storage" in record.name]
