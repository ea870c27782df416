"""What goes wrong while the service runs."""

import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

from streamanova.model.errors import StorageError
from tests.service.support import FUND, cut, day, printed

TICKS = day()
EARLY = cut(TICKS, 0.3)
needs_prlimit = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")


def allow_files_of(size, pid):
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def outlasts_a_full_disk(desk, client, ticks, make_room):
    alerts, estimates = desk.unbroken(TICKS)
    client.feed(ticks)
    full = client.hears("alert", kind="disk_full", state="firing", severity="critical")
    client.hears("alert", id=alerts[-1].id)
    assert client.snapshot().estimates == estimates
    assert desk.logged() == []
    make_room()
    over = client.hears("alert", id=full.id, state="resolved")
    assert [alert for alert in desk.logged() if alert.hedge] == alerts
    assert [alert for alert in desk.logged() if not alert.hedge] == [full, over]


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_full_disk_raises_an_alert_and_loses_nothing_once_there_is_room(desk, from_the_start):
    if from_the_start:
        desk.host.failing[desk.state] = errno.ENOSPC
    with desk.driven() as client:
        client.feed(TICKS[:EARLY])
        desk.host.failing[desk.state] = errno.ENOSPC
        outlasts_a_full_disk(desk, client, TICKS[EARLY:], desk.host.failing.clear)
        client.service.kill()
    with desk.driven() as client:
        assert client.snapshot().estimates == desk.unbroken(TICKS)[1]


@needs_prlimit
def test_a_real_process_outlasts_a_limit_on_the_size_of_files(desk):
    with desk.process() as client:
        pid = client.process.pid
        client.hears("heartbeat")
        client.feed(TICKS[:EARLY])
        allow_files_of(0, pid)
        outlasts_a_full_disk(
            desk, client, TICKS[EARLY:], lambda: allow_files_of(resource.RLIM_INFINITY, pid)
        )
        client.process.send_signal(signal.SIGKILL)
    with desk.driven() as client:
        assert client.snapshot().estimates == desk.unbroken(TICKS)[1]


def test_a_disk_too_full_to_make_the_state_directory(desk, monkeypatch):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", no_room)
    with desk.driven() as client:
        outlasts_a_full_disk(desk, client, TICKS, monkeypatch.undo)


@pytest.mark.parametrize(
    ("code", "words"), [(errno.EROFS, "mount it for writing"), (errno.EACCES, "let the service's")]
)
def test_a_state_directory_that_cannot_be_written_names_the_true_cause(
    desk, monkeypatch, code, words
):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    desk.configure(tables="[storage]\ncheckpoint_every = 0.05")
    with desk.driven() as client:
        desk.host.failing[desk.state] = code
        message = client.hears("alert", kind="disk_full").message
    assert words in message
    assert "space" not in message
    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(StorageError, match=f"{os.strerror(code)}: {words}"), desk.driven():
        pass


def test_a_state_directory_that_is_removed_is_made_again(desk):
    desk.configure(tables="[storage]\ncheckpoint_every = 0.3")
    with desk.driven() as client:
        client.feed(TICKS[:EARLY])
        shutil.rmtree(desk.state.rename(desk.folder / "gone"), ignore_errors=True)
        client.hears("alert", kind="disk_full", state="resolved")
    assert desk.replay(TICKS[EARLY:]) == desk.unbroken(TICKS)[1]


def test_the_timer_names_a_silent_leg_and_its_return_resolves_the_alert(desk):
    desk.configure(FUND + "stale_after = 1.5")
    ticks = TICKS[:EARLY]
    with desk.driven() as client:
        client.feed(ticks)
        # INDEX goes on, a microsecond at a time, so tick time alone would never tell.
        index = ticks[ticks.symbol == 1][-1:][[0]]

        def only_index_ticks():
            index.time += 1000
            client.send(index)
            desk.host.advance(0.25)
            return client.subscriber.open_alerts

        (alert,) = client.until(only_index_ticks).values()
        assert (alert.kind, alert.evidence["symbols"]) == ("stale_feed", ["FUND"])
        assert client.snapshot().estimates[0].status == "stale"
        client.send(TICKS[EARLY : EARLY + 10])
        assert client.hears("alert", id=alert.id, state="resolved").reason == "recovered"
    assert alert.id in {message.get("id") for message in printed("analyze", desk.state)}


def test_a_symbol_that_never_ticks_is_named_beside_those_that_came(desk, caplog):
    desk.configure(FUND.replace('"FUND"', '"FNUD"'))
    with desk.driven() as client:
        client.send(TICKS[:EARLY])
        heartbeat = client.hears("heartbeat", lambda beat: beat.ticks)
        client.until(lambda: "no usable tick of FNUD" in caplog.text)
    assert (heartbeat.missing, sorted(heartbeat.arrived)) == (["FNUD"], ["FUND", "INDEX"])
    assert "the symbols that did arrive: FUND, INDEX" in caplog.text


def test_bad_messages_and_prices_are_counted_and_touch_no_sum(desk):
    desk.configure(format="json")
    ticks, stamp = TICKS[:2000], TICKS.time[999]
    with desk.driven() as client:
        client.send(ticks[:1000])
        for body in b"{", b"\x80\x04junk", b'{"price": 1}', b'{"symbol": ["FUND"], "price": 1}':
            client.socket.send(body)
        for price in b"0", b"-1", b'"nan"':
            client.socket.send(b'{"symbol": "FUND", "time": %d, "price": %b}' % (stamp, price))
        client.feed(ticks[1000:])
        heartbeat = client.hears("heartbeat", ticks=len(ticks) + 3)
        assert client.snapshot().estimates == desk.unbroken(ticks)[1]
    assert (heartbeat.malformed, sum(heartbeat.dropped["FUND"].values())) == (4, 3)


def test_overload_shows_as_lag_and_as_an_alert(desk):
    desk.configure(top="overload_after = 1.5", format="json")
    with desk.driven() as client:
        client.hears("heartbeat")
        for _ in range(15_000):
            client.socket.send(b'{"symbol": "FUND", "time": 1767623400, "price": 5}')
        for _ in range(4):  # each turn takes a second, and leaves messages unread
            client.service.take_turn()
            desk.host.sleep(1)
        alert = client.hears("alert", kind="overload", state="firing")
        assert client.hears("heartbeat", lambda beat: beat.backlog_seconds > 1.5).lag_seconds > 0
        client.hears("alert", id=alert.id, state="resolved")


def test_an_alert_about_the_service_keeps_its_id_over_a_restart(desk):
    desk.host.failing[desk.state / "checkpoints"] = errno.EROFS
    with desk.driven() as client:
        full = client.hears("alert", kind="disk_full")
    desk.host.failing.clear()
    with desk.driven() as client:
        client.hears("alert", id=full.id, state="firing")
        over = client.hears("alert", id=full.id, reason="recovered")
    assert "Read-only file system" in full.message
    assert full.message.endswith("mount it for writing.")
    assert desk.logged() == [full, over]


def test_a_feed_that_is_cut_shows_in_the_heartbeat_and_is_read_again_once_mended(desk):
    with desk.driven() as client:
        client.feed(TICKS[:EARLY])
        desk.host.network.cut(desk.inlet)
        client.send(TICKS[EARLY:])  # which waits at the sender
        client.hears("heartbeat", lambda b: b.ticks == EARLY and not b.feeds[0].connected)
        desk.host.network.mend(desk.inlet)
        assert client.hears("heartbeat", ticks=len(TICKS)).feeds[0].connected
        assert client.snapshot().estimates == desk.unbroken(TICKS)[1]
