"""The service as an operator meets it: processes, signals and configuration."""

import json
import os
import signal
import socket
import subprocess
import urllib.request

import msgspec
import pytest

from streamanova import Subscriber
from streamanova.model.errors import StorageError
from tests.service.support import (
    FUND,
    PATIENCE,
    Client,
    Desk,
    Process,
    cli,
    cli_process,
    cut,
    day,
    figures,
    printed,
)

TICKS = day()
NOON = cut(TICKS, 0.8)


def hedge(name, more=""):
    return f'[[hedge]]\nname = "{name}"\ntarget = "FUND"\ninstrument = "INDEX"\n{more}\n'


def test_feed_and_run_agree_with_analyze(desk):
    file = desk.folder / "day.csv"
    rows = zip(TICKS.time.tolist(), TICKS.symbol.tolist(), TICKS.bid.tolist(), strict=True)
    file.write_text(
        "time,symbol,price\n" + "".join(f"{t},{TICKS.names[s]},{p}\n" for t, s, p in rows)
    )
    desk.config.write_text(
        f'[[feed]]\nconnect = "{desk.inlet}"\n[publish]\nbind = "{desk.address}"\n{FUND}'
    )
    with desk.process() as client:
        client.socket.close()
        client.hears("heartbeat")
        assert cli_process("feed", file, "--bind", desk.inlet, "--speed", "max").returncode == 0
        client.reaches(TICKS.time[-1])
        client.hears("heartbeat", ticks=len(TICKS))
        live = client.snapshot().estimates[0]
    offline = printed("analyze", file, "--config", desk.config)
    firing = [(m["id"], m["message"]) for m in offline if m.get("state") == "firing"]
    assert firing
    assert [(m.id, m.message) for m in client.alerts if m.state == "firing"] == firing
    last = [message for message in offline if message["type"] == "estimate"][-1]
    assert figures(live) == figures(msgspec.convert(last, type(live)))


def test_a_large_book_whose_ticks_gather_says_the_same(desk):
    desk.configure(FUND + "".join(hedge(f"copy {n}", f"quantity = {n + 1}") for n in range(1000)))
    ticks = TICKS[:600]
    with desk.driven() as client:
        for row in range(0, len(ticks), 200):
            client.feed(ticks[row : row + 200])
        live = client.snapshot().estimates
    assert list(map(figures, live)) == list(map(figures, desk.unbroken(ticks)[1]))


def test_sighup_changes_the_book_and_a_bad_file_changes_nothing(desk):
    desk.configure(FUND + hedge("loosened") + hedge("moved") + hedge("removed"))
    with desk.process() as client:
        client.feed(TICKS[:NOON])
        before = client.snapshot()
        desk.configure(FUND + "tolerence = 0.5")
        client.process.send_signal(signal.SIGHUP)
        assert "'tolerance'" in client.process.says("kept the old configuration")
        client.hears("alert", kind="reload_refused")
        assert [e.error for e in client.snapshot().estimates] == [e.error for e in before.estimates]

        added = '[[hedge]]\nname = "added"\ntarget = "INDEX"\ninstrument = "FUND"\n'
        changed = hedge("loosened", "tolerance = 0.9") + hedge("moved", "days = 'mon'")
        desk.configure(FUND + changed + added, top="merge_delay = 2")
        client.process.send_signal(signal.SIGHUP)
        client.process.says("changes to merge_delay take effect at the next start")
        client.process.says("reloaded: 4 hedges")
        client.feed(TICKS[NOON:])
        after = client.snapshot()
        client.process.kill()
    whole, afternoon = desk.unbroken(TICKS)[1], desk.unbroken(TICKS[NOON:])[1]
    assert after.estimates[0] == whole[0]
    assert (after.estimates[1].error, after.estimates[1].tolerance) == (whole[1].error, 0.9)
    assert after.estimates[2:] == afternoon[2:]
    assert "removed" in {alert.hedge for alert in before.alerts} - {a.hedge for a in after.alerts}
    with desk.driven() as client:  # the reload is in the journal
        assert client.snapshot().estimates == after.estimates


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(desk, number):
    with desk.process() as client:
        client.feed(TICKS[:NOON])
        client.process.send_signal(number)
        assert client.process.ended() == 0
    for segment in desk.files("journal"):  # the last checkpoint has it all
        segment.unlink()
    assert desk.replay(TICKS[NOON:]) == desk.unbroken(TICKS)[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_the_compiler(desk, number):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(desk.folder / "cache")}
    with Process("run", desk.config, env=cold) as process:
        with Client(desk, lambda: process.poll() is None) as client:
            client.until((desk.folder / "out").exists)
        process.send_signal(number)
        assert process.ended() == 0
    assert "stopped during start-up" in process.log
    assert not list(desk.folder.glob("cache/**/commands*.nbc"))


def test_a_second_service_on_a_state_directory_is_refused(desk):
    with desk.driven() as client:
        second = cli("run", desk.config)
        with pytest.raises(StorageError, match="in use"), desk.driven():
            pass
        client.feed(TICKS[:100])
    assert second.returncode == 2
    assert f"is in use by another service (process {os.getpid()})" in second.stderr


def test_two_services_on_one_host_do_not_collide(desk, tmp_path_factory):
    desks = desk, Desk(tmp_path_factory.mktemp("d"))
    for name, each in zip("ab", desks, strict=True):
        each.address = "tcp://127.0.0.1:*"
        each.configure(hedge(name))
    with Process("run", desks[0].config) as first, Process("run", desks[1].config) as second:
        addresses = [process.says("ready:").split()[-1] for process in (first, second)]
        for name, address in zip("ab", addresses, strict=True):
            with Subscriber(address) as subscriber:
                assert subscriber.snapshot(timeout=PATIENCE).estimates[0].hedge == name


def test_systemd_is_told_when_it_is_ready(desk):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path := str(desk.folder / "notify"))
        systemd.settimeout(PATIENCE)
        with Process("run", desk.config, env=os.environ | {"NOTIFY_SOCKET": path}):
            assert systemd.recv(100) == b"READY=1"


def test_the_dashboard_runs_beside_it_and_ends_with_it(desk):
    desk.configure(tables='[dashboard]\nbind = "127.0.0.1:0"')
    with desk.process(stdout=subprocess.PIPE) as client:
        url = client.process.stdout.readline().strip()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url, timeout=PATIENCE) as page:
            assert b"streamanova" in page.read()
        client.process.kill()
        assert client.process.stdout.read() == ""  # the pipe closes when both have gone


def test_a_dashboard_that_fails_is_reported_and_the_service_goes_on(desk):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        desk.configure(tables=f'[dashboard]\nbind = "127.0.0.1:{taken.getsockname()[1]}"')
        with desk.process("--dashboard") as client:
            client.process.says("the dashboard ended with status 2")
            client.feed(TICKS[:100])
            client.process.terminate()
            assert client.process.ended() == 0


def test_metrics_and_health_are_served(desk):
    desk.configure(tables='[metrics]\nbind = "127.0.0.1:0"')
    with desk.process() as client:
        address = client.process.says("metrics on").split()[-1].removeprefix("http://")
        client.feed(TICKS)
        client.hears("heartbeat", ticks=len(TICKS))
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        root = "http://" + address.partition("/")[0]
        assert b'hedge="fund"' in direct.open(f"{root}/metrics", timeout=PATIENCE).read()
        assert json.load(direct.open(f"{root}/health", timeout=PATIENCE))
