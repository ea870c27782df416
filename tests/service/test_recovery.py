"""A restart, with the state directory whole or damaged."""

import shutil
import struct
import zlib

import msgspec
import pytest

from streamanova.model.errors import StorageError
from streamanova.model.open_alerts import OpenAlerts
from streamanova.storage import checkpoints, journal, records
from streamanova.wire.publisher import Publisher
from tests.outlets.conftest import hook  # noqa: F401
from tests.service.support import FUND, cut, day

TICKS = day()
MORNING, AFTERNOON = TICKS[: cut(TICKS, 0.8)], TICKS[cut(TICKS, 0.8) :]


def goes_on_unharmed(desk):
    assert desk.logged(), "the morning is meant to raise alerts"
    estimates = desk.replay(AFTERNOON)
    assert (desk.logged(), estimates) == desk.unbroken(TICKS)
    return estimates


def test_the_session_runs_on_unbroken_over_a_restart(desk, caplog):
    desk.replay(MORNING)
    (estimate,) = goes_on_unharmed(desk)
    assert (estimate.gaps, estimate.final) == (0, False)
    assert not [alert for alert in desk.logged() if alert.reason == "session_end"]
    assert not [record for record in caplog.records if "outputs" not in record.name]


def flip(data):
    return data[:900] + bytes([data[900] ^ 1]) + data[901:]


def meaningless(_):
    return b"".join(checkpoints.encode(checkpoints.Checkpoint({"monitor": 7}, {})))


@pytest.mark.parametrize("harm", [lambda data: data[:-99], flip, lambda _: b"", meaningless])
def test_a_bad_checkpoint_is_kept_aside_and_the_one_before_is_used(desk, caplog, harm):
    desk.replay(MORNING)
    newest = desk.files("checkpoints")[-1]
    newest.write_bytes(damaged := harm(newest.read_bytes()))
    goes_on_unharmed(desk)
    (aside,) = desk.state.glob("checkpoints/*.damaged")
    assert aside.read_bytes() == damaged
    assert f"kept it as {aside.name} and fell back" in caplog.text


def test_with_every_checkpoint_bad_the_journal_suffices(desk):
    desk.replay(MORNING)
    paths = desk.files("checkpoints")
    for path in paths:
        path.write_bytes(flip(path.read_bytes()))
    goes_on_unharmed(desk)
    assert len(list(desk.state.glob("checkpoints/*.damaged"))) == len(paths)


def test_with_the_morning_lost_too_the_log_still_tells_what_is_open(desk, caplog):
    desk.replay(MORNING)
    desk.replay(AFTERNOON)
    shutil.rmtree(desk.state / "checkpoints")
    desk.files("journal")[0].unlink()
    before = desk.logged()
    with desk.driven() as client:
        open_now = client.snapshot().alerts
    assert "lacks 1 segments" in caplog.text
    news = desk.logged()[len(before) :]
    assert [alert for alert in news if alert.state == "firing"] == open_now
    assert {a.id for a in news if a.state == "resolved"} == OpenAlerts().follow(before).keys()


def test_an_alert_whose_line_was_torn_comes_again_with_its_id(desk, caplog):
    desk.replay(MORNING)
    desk.files("checkpoints")[-1].unlink()  # as if the power had failed during that line
    (log,), last = desk.files("alerts"), desk.logged()[-1]
    log.write_bytes(log.read_bytes()[:-40])
    with desk.driven() as client:
        assert client.hears("alert", id=last.id, state=last.state) == last
    assert "cut a torn last line" in caplog.text
    goes_on_unharmed(desk)


def test_a_torn_journal_tail_is_cut(desk, caplog):
    desk.replay(MORNING)
    (segment,) = desk.files("journal")
    whole = segment.read_bytes()
    segment.write_bytes(whole + records.encode(AFTERNOON)[:-1])
    goes_on_unharmed(desk)
    assert segment.read_bytes() == whole
    assert "cut a torn tail" in caplog.text


def from_a_later_release(path):
    data = path.read_bytes()
    if path.suffix == ".jsonl":
        return data + b'{"version":7,"entry":[]}\n'
    if path.suffix == journal.SUFFIX:
        return data.replace(records.JOURNAL.header(), records.JOURNAL.header(7), 1)
    at = data.index(b"\n") + 1
    data = data[:at] + struct.pack("<I", 7) + data[at + 4 :]
    return data[:-4] + struct.pack("<I", zlib.crc32(data[:-4]))


@pytest.mark.parametrize("folder", ["journal", "checkpoints", "alerts"])
def test_a_newer_format_is_refused_and_no_file_is_touched(desk, folder):
    desk.replay(MORNING)
    path = desk.files(folder)[0]
    path.write_bytes(from_a_later_release(path))
    for each in "journal", "checkpoints", "alerts":  # all of which would otherwise be mended
        with desk.files(each)[-1].open("ab") as file:
            file.write(b"torn")
    before = {path: path.read_bytes() for path in desk.state.glob("*/*")}
    for _ in range(2):  # and the lock is let go
        with pytest.raises(StorageError, match=r"has format 7.*upgrade"), desk.driven():
            pass
    assert {path: path.read_bytes() for path in desk.state.glob("*/*")} == before


def test_the_first_release_refuses_todays_checkpoint(desk, monkeypatch):
    """It reads the same header with the same check, and knows version 1."""
    desk.replay(MORNING)
    shutil.rmtree(desk.state / "journal")  # whose own version would stop it too
    before = desk.files("checkpoints")
    version = checkpoints.decode(before[-1].read_bytes()).facts["monitor"]["version"]
    monkeypatch.setattr(checkpoints, "VERSION", 1)
    with pytest.raises(StorageError, match=f"format {version},.* 1: upgrade"), desk.driven():
        pass
    assert desk.files("checkpoints") == before


def test_a_flipped_bit_in_a_version_stops_no_start_and_loses_nothing(desk, caplog):
    desk.replay(MORNING)
    shutil.rmtree(desk.state / "checkpoints")
    (segment,), (log,) = desk.files("journal"), desk.files("alerts")
    segment.write_bytes(segment.read_bytes().replace(b"journal\n\x03", b"journal\n\x07", 1))
    log.write_bytes(log.read_bytes().replace(b'"version":1', b'"version":3', 1))
    goes_on_unharmed(desk)
    assert "does not begin as a journal does" in caplog.text
    assert "has a damaged version" in caplog.text


def test_an_alert_and_its_ticks_are_stored_before_it_is_sent(desk, monkeypatch):
    publish, stored = Publisher.publish, []

    def look_first(self, message):
        if message.type == "alert":
            latest = desk.journalled()[-1].time[-1] / 1e9
            stored.append(message in desk.logged() and latest >= message.time.timestamp())
        publish(self, message)

    monkeypatch.setattr(Publisher, "publish", look_first)
    desk.replay(TICKS)
    assert stored
    assert all(stored)


def test_an_outlet_gets_after_a_restart_what_it_failed_to_take(desk, hook):  # noqa: F811
    outlet = f'[[outlet]]\nkind = "webhook"\nurl = "{hook.url}"\ngroup_wait = 0\nmax_backoff = 0.05'
    desk.configure(tables=outlet)
    hook.reply = lambda _: 503
    with desk.thread() as client:  # an outlet's thread takes real time
        client.feed(TICKS)
        client.until(lambda: hook.requests)
    hook.reply = lambda _: 200
    ids = [alert.id for alert in desk.logged()]
    with desk.driven():
        assert hook.ids(len(ids)) == ids


def test_snapshots_hold_the_session_so_far_also_after_a_restart(desk):
    desk.replay(MORNING)
    with desk.driven() as client:
        client.feed(AFTERNOON)
        book, session = client.snapshot(), client.snapshot("fund")
        with pytest.raises(ValueError, match="the nearest is 'fund'"):
            client.snapshot("fnud")
    alerts, estimates = desk.unbroken(TICKS)
    assert (book.estimates, book.history) == (estimates, alerts)
    assert book.alerts == session.alerts == list(OpenAlerts().follow(alerts).values())
    times = [estimate.time for estimate in session.estimates]
    assert times == sorted(set(times))
    assert len(times) >= 180
    assert session.estimates[-1] == estimates[0]

    shutil.rmtree(desk.state / "checkpoints")
    with desk.driven() as client:
        assert msgspec.json.encode(client.snapshot("fund").estimates) == msgspec.json.encode(
            session.estimates
        )


def test_a_hedge_removed_while_stopped_has_its_alerts_resolved(desk):
    desk.replay(TICKS)
    fired = {alert.id for alert in desk.logged()}
    desk.configure(FUND.replace('"fund"', '"other"').replace("FUND", "OTHER"))
    with desk.driven() as client:
        book = client.snapshot()
    assert ([estimate.hedge for estimate in book.estimates], book.alerts) == (["other"], [])
    assert {alert.id for alert in desk.logged() if alert.state == "resolved"} == fired
