import itertools
import json
import logging
import shutil
import socket
import threading
from pathlib import Path

import pytest
from msgspec.structs import replace

from streamanova.config import options as o
from streamanova.config.outputs import OutletConfig
from streamanova.model.errors import ConfigError
from streamanova.outlets import check_outlets, payloads
from streamanova.wire import codec
from tests.wire.support import NOON, PATIENCE, alert, eventually, resolved

LOG = [alert(name) for name in "abcd"]
SECRET = "s3cr3t-Zq9"


def submit(outlets, alerts, first=1):
    for number, message in enumerate(alerts, first):
        outlets.submit(number, message)


def test_a_burst_is_one_request_of_what_is_severe_enough(hook, start):
    outlets = start(group_wait=3600)
    wanted = [alert("a"), alert("c", severity="critical"), resolved(alert("a"))]
    submit(outlets, [alert("b", severity="info"), *wanted])
    outlets.close(PATIENCE)
    assert [codec.decode(json.dumps(a)) for a in hook.take()["alerts"]] == wanted
    assert len(hook.requests) == 1


def test_failures_are_retried_in_order(hook, start):
    codes = iter([500, 429, 404, 200, 503])
    hook.reply = lambda body: next(codes, 200)
    outlets = start()
    alerts = [alert(str(n)) for n in range(1_200)]
    submit(outlets, alerts)
    assert hook.ids(1_200) == [a.id for a in alerts]
    outlets.close(PATIENCE)
    (health,) = outlets.health()
    assert (health.waiting, health.delivered, health.failures) == (0, 1_200, 4)


def test_retries_back_off_to_a_limit(hook, drive):
    outlet, times = drive(max_backoff=3), []

    def reply(body):
        times.append(outlet.clock.now)
        return 500 if len(times) <= 5 else 200

    hook.reply = reply
    submit(outlet, LOG[:1])
    outlet.advance(60)
    assert hook.ids(1) == ["a"]
    assert [later - earlier for earlier, later in itertools.pairwise(times)] == [0.5, 1, 2, 3, 3]


def test_alerts_gather_for_the_group_wait(hook, drive):
    outlet = drive(group_wait=5)
    submit(outlet, LOG[:1])
    outlet.advance(4.75)
    submit(outlet, LOG[1:], 2)
    assert hook.requests == []
    outlet.advance(0.25)
    assert (hook.ids(4), len(hook.requests)) == (list("abcd"), 1)


def test_a_restart_delivers_exactly_what_was_left(hook, start, tmp_path):
    first = start(tmp_path)
    submit(first, LOG[:1])
    assert hook.ids(1) == ["a"]
    hook.reply = lambda body: 503
    submit(first, LOG[1:3], 2)
    first.close(PATIENCE)
    hook.reply = lambda body: 200
    start(tmp_path, LOG)  # "d" was logged, and the service died before it submitted it
    assert hook.ids(3) == ["b", "c", "d"]


def test_a_new_outlet_starts_at_the_end_of_the_log(hook, start, tmp_path):
    start(tmp_path, LOG[:3]).close(PATIENCE)
    start(tmp_path, LOG)
    assert hook.ids(1) == ["d"]


def test_the_first_releases_cursor_is_read(hook, start, tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures" / "outlet-v1.cursor"
    shutil.copy(fixture, tmp_path / "webhook.cursor")
    start(tmp_path, LOG)
    assert hook.ids(2) == ["c", "d"]


@pytest.mark.parametrize("content", ['{"version":1,"deli', '{"version":9,"delivered":3}'])
def test_an_unreadable_cursor_is_kept_aside_and_loses_nothing(hook, start, tmp_path, content):
    (tmp_path / "webhook.cursor").write_text(content)
    start(tmp_path, LOG)
    assert hook.ids(4) == list("abcd")
    assert (tmp_path / "webhook.cursor.corrupt").read_text() == content


def test_a_failing_disk_does_not_stop_delivery(hook, start, tmp_path, caplog):
    (tmp_path / "file").touch()
    submit(start(tmp_path / "file" / "cursors"), LOG)
    assert hook.ids(4) == list("abcd")
    assert caplog.text.count("cannot write") == 1


def test_a_hung_webhook_holds_up_nothing_and_its_queue_is_bounded(hook, start, monkeypatch, caplog):
    monkeypatch.setattr("streamanova.outlets.outlet.MOST_WAITING", 2)
    release = threading.Event()
    hook.reply = lambda body: release.wait(PATIENCE) and 200
    outlets = start()
    submit(outlets, LOG[:1])
    eventually(lambda: hook.requests)
    submit(outlets, LOG[1:], 2)
    assert (outlets.health()[0].waiting, outlets.health()[0].delivered) == (2, 0)
    assert "full queue" in caplog.text
    release.set()
    assert hook.ids(3) == ["a", "c", "d"]


def test_an_alert_that_is_always_refused_is_skipped_aloud(hook, drive, caplog):
    hook.reply = lambda body: 400 if any(a["id"] == "b" for a in body["alerts"]) else 200
    outlet = drive()
    submit(outlet, LOG)
    outlet.advance(60)
    assert hook.ids(3) == ["a", "c", "d"]
    assert outlet.health().abandoned == 1
    assert "refuses alert 'b' (HTTP 400" in caplog.text


def test_several_refused_in_a_row_hold_up_no_other(hook, drive):
    hook.reply = lambda body: 400 if any(a["id"] in "ab" for a in body["alerts"]) else 200
    outlet = drive()
    submit(outlet, [*LOG[:2], resolved(LOG[2]), LOG[3]])
    outlet.advance(120)
    assert sorted(hook.ids(2)) == ["c", "d"]
    assert outlet.health().abandoned == 2


def test_a_400_for_everything_is_a_wrong_address_and_loses_nothing(hook, drive):
    hook.reply = lambda body: 400
    outlet = drive(max_backoff=30)
    submit(outlet, [*LOG, resolved(LOG[0])])
    outlet.advance(600)
    assert len(hook.requests) > 20
    assert "check the address" in outlet.health().problem
    hook.reply = lambda body: 200
    outlet.advance(60)
    ids = hook.ids(5)
    assert sorted(ids) == list("aabcd") and ids[-1] == "a"
    assert outlet.health().abandoned == 0


def test_the_timeout_bounds_a_reply_that_comes_a_byte_at_a_time(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        outlets = start(url=f"http://127.0.0.1:{server.getsockname()[1]}", timeout=0.2)
        submit(outlets, LOG[:1])
        server.settimeout(PATIENCE)
        with server.accept()[0] as connection, pytest.raises(ConnectionError):
            connection.sendall(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            for _ in range(50 * PATIENCE):
                connection.sendall(b"x")
                threading.Event().wait(0.02)  # the server's own habit
        eventually(lambda: outlets.health()[0].problem == "no reply within 0.2 s")
        assert outlets.health()[0].waiting == 1


@pytest.mark.parametrize("code", [302, 307, 401])
def test_secrets_go_only_to_their_address_and_into_no_log(hook, drive, monkeypatch, caplog, code):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("HOOK", f"{hook.url}/{SECRET}")
    monkeypatch.setenv("TOKEN", SECRET + "\n")
    hook.reply = lambda body: code
    outlet = drive(url_env="HOOK", token_env="TOKEN")
    submit(outlet, LOG)
    outlet.advance(20)
    assert outlet.health().failures > 3
    assert {(path, headers["Authorization"]) for path, headers in hook.requests} == {
        (f"/{SECRET}", f"Bearer {SECRET}")
    }
    assert f"failing (HTTP {code}" in caplog.text
    assert outlet.health().waiting == 4
    assert SECRET not in caplog.text + repr(outlet.health())


def test_a_login_in_the_address_is_sent_as_basic_authentication(hook, start, monkeypatch):
    monkeypatch.setenv("HOOK", hook.url.replace("//", "//desk:p%40ss@"))
    submit(start(url_env="HOOK"), LOG[:1])
    hook.take()
    assert hook.requests[0][1]["Authorization"] == "Basic ZGVzazpwQHNz"


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ({}, "set either url_env"),
        ({"url_env": "STREAMANOVA_UNSET"}, "STREAMANOVA_UNSET is not set"),
        ({"url_env": "HOOK"}, "HOOK is not an http"),
        ({"url_env": f"https://hooks.example/{SECRET}"}, "not its value"),
        ({"url": f"https://me:{SECRET}@hooks.example"}, "goes in the environment"),
        ({"url": "https://hooks.example", "token": SECRET}, "token_env"),
        ({"url": f"https://hooks.example/{SECRET}", "kind": "slack"}, "is a secret"),
        ({"url": "https://hooks.example"}, "two outlets"),
    ],
)
def test_a_wrong_outlet_is_explained_without_its_secret(table, error, monkeypatch):
    monkeypatch.setenv("HOOK", f"file:///{SECRET}")
    with pytest.raises(ConfigError, match=error) as raised:
        check_outlets([o.build(OutletConfig, {"kind": "webhook"} | table)] * 2)
    assert SECRET not in str(raised.value)


def slack_text(alerts):
    return json.loads(payloads.body(OutletConfig("slack", url_env="HOOK"), alerts, NOON))["text"]


def test_names_stay_text_in_slack():
    text = slack_text([alert(hedge="<!channel> & <http://x|y> @here\n[RESOLVED]")])
    assert "&lt;!channel&gt; &amp; &lt;http" in text
    assert not any(part in text for part in ("<", "\n", "@here"))


def test_a_long_line_in_slack_keeps_its_whole_trade():
    evidence = {"trade": {"ES": -12_345, "NQ": 7}, "trade_cost": 315}
    text = slack_text([replace(alert(), message="x" * 900, evidence=evidence)])
    assert text.endswith("x Advised: sell 12,345 ES and buy 7 NQ: costs 315.")
    assert len(text) < 700


def test_a_burst_in_slack_shows_the_worst_and_counts_the_rest():
    alerts = [alert(str(n), f"H{n}") for n in range(300)] + [alert("z", "WORST", "critical")]
    lines = slack_text(alerts).split("\n")
    assert len(lines) == payloads.SLACK_LINES + 1
    assert lines[-2].startswith("[CRITICAL] WORST jump")
    assert lines[-1].startswith("and 281 more jump firing: H19, ")


def test_one_cause_is_one_line_in_slack():
    silent = [alert(str(n), f"H{n}", kind="stale_feed") for n in range(500)]
    silent = [replace(a, group="silent:ETF") for a in silent]
    again = [replace(a, id=f"{a.id} again") for a in silent[:2]]
    lines = slack_text([*silent, *map(resolved, silent), alert("z", "ALONE"), *again]).split("\n")
    assert [line.partition(" (")[0].partition(" at ")[0] for line in lines] == [
        "[WARNING] ETF is silent: 500 hedges",
        "[RESOLVED] ETF is no longer silent: 500 hedges",
        "[WARNING] ALONE jump",
        "[WARNING] ETF is silent: 2 hedges",
    ]
