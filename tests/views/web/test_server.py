import asyncio
import json
import socket
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner
from starlette.responses import Response

from streamanova.cli import main
from streamanova.cli.dashboard import command
from streamanova.config import options
from streamanova.config.dashboard import DashboardConfig
from streamanova.model.errors import ConfigError
from streamanova.storage import actions
from streamanova.views.web.guard import Guard, read_token
from streamanova.wire.keys import make_keys
from tests.views.samples import estimate
from tests.views.web.stand_in import PATIENCE, StandIn, dashboard

TOKEN = "a-token-of-enough-length"


@pytest.fixture(scope="module")
def service():
    with StandIn([estimate()]) as running:
        yield running


def get(url, path="/", method="GET", body=None, **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def first_rows(url):
    """Asks as the page does, until the book has arrived."""
    while not (rows := json.loads(get(url, "/api/book").text)["rows"]):
        pass
    return [row["name"] for row in rows]


def test_it_is_on_loopback_read_only_and_sends_a_policy_with_everything(service):
    assert DashboardConfig().bind[0] == "127.0.0.1"
    with dashboard(service.address) as url:
        for path in "/", "/api/book", "/static/app.js", "/plotly.min.js", "/nowhere":
            response = get(url, path)
            assert response.status == (404 if path == "/nowhere" else 200)
            policy = response.getheader("content-security-policy")
            assert "default-src 'none'" in policy
            assert "script-src 'self';" in policy
        assert get(url, "/api/book", "POST").status == 405
        assert get(url, "/static/../server.py").status == 404
        assert get(url, Host="elsewhere.example").status == 400
        refusal = get(url, "/api/book?offset=-1")
        assert (refusal.status, "offset" in refusal.text) == (400, True)


@pytest.mark.parametrize(
    ("bind", "header", "status"),
    [
        ("127.0.0.1", "localhost:8050", 200),
        ("127.0.0.1", "[::1]:8050", 200),
        ("127.0.0.1", "[::1]", 200),
        ("127.0.0.1", "Risk.Example", 200),
        ("127.0.0.1", "localhost.elsewhere.example:8050", 400),
        ("127.0.0.1", "192.0.2.7:8050", 400),
        ("127.0.0.1", "", 400),
        ("0.0.0.0", "192.0.2.7:8050", 200),
        ("0.0.0.0", "elsewhere.example:8050", 400),
    ],
)
def test_host_headers(bind, header, status):
    sent = []

    async def send(message):
        sent.append(message)

    guard = Guard(Response(), bind, ["risk.example"], None)
    asyncio.run(
        guard(
            {"type": "http", "method": "GET", "headers": [(b"host", header.encode())]}, None, send
        )
    )
    assert sent[0]["status"] == status


def test_beyond_loopback_it_needs_a_token_that_is_long_enough(monkeypatch):
    exposed = DashboardConfig(bind=("0.0.0.0", 0), token_env="DESK_TOKEN")
    with pytest.raises(ConfigError, match="set the environment variable DESK_TOKEN"):
        read_token(exposed)
    monkeypatch.setenv("DESK_TOKEN", "short")
    with pytest.raises(ConfigError, match="at least 16"):
        read_token(exposed)
    monkeypatch.setenv("DESK_TOKEN", TOKEN)
    assert read_token(exposed) == TOKEN


def test_with_a_token_nothing_is_served_without_it(service, monkeypatch):
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", TOKEN)
    with dashboard(service.address) as url:
        assert TOKEN not in url
        for path in "/", "/api/book", "/api/hedge?name=AAA", "/?token=wrong%C3%A9":
            assert get(url, path).status == 401
        assert get(url, "/api/book", Authorization="Bearer wrong").status == 401
        assert get(url, "/api/book", Authorization=f"Bearer {TOKEN}").status == 200
        cookie = get(url, f"/?token={TOKEN}").getheader("set-cookie")
        assert "HttpOnly" in cookie
        assert TOKEN not in cookie
        assert get(url, "/api/book", Cookie=cookie.split(";")[0]).status == 200


def test_only_a_request_that_carries_the_token_itself_can_mute(service, monkeypatch, tmp_path):
    def mute(url, order='{"what": "mute", "kind": "jump"}', **headers):
        return get(url, "/api/act", "POST", order, **headers)

    (tmp_path / "journal").mkdir()
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    with dashboard(service.address, state_dir=str(tmp_path)) as url:
        refusal = mute(url, **bearer)
        assert (refusal.status, "a token in STREAMANOVA" in refusal.text) == (403, True)
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", TOKEN)
    with dashboard(service.address) as url:
        assert "--state-dir" in mute(url, **bearer).text
    with dashboard(service.address, state_dir=str(tmp_path)) as url:
        cookie = get(url, f"/?token={TOKEN}").getheader("set-cookie").split(";")[0]
        assert mute(url, Cookie=cookie).status == 401
        assert mute(url, **bearer, **{"Sec-Fetch-Site": "same-site"}).status == 403
        assert get(url, "/api/act", "OPTIONS").getheader("access-control-allow-origin") is None
        for order in "", '{"what": "mute"}', '{"what": "ack", "alert": "gone"}', "[" * 9000:
            assert mute(url, order, **bearer).status == 400
        assert actions.read(tmp_path) == []
        assert mute(url, **bearer).status == 204
    assert [(action.what, action.kind) for action in actions.read(tmp_path)] == [("mute", "jump")]


@pytest.mark.parametrize("key", ["token", "token_env"])
def test_a_token_in_the_configuration_is_refused_without_being_quoted(key):
    with pytest.raises(ConfigError) as caught:
        options.build(DashboardConfig, {key: TOKEN})
    assert TOKEN not in str(caught.value)


def test_a_browser_that_never_reads_holds_up_neither_others_nor_the_end(service, caplog):
    with socket.socket() as stalled, dashboard(service.address) as url:
        stalled.connect(("127.0.0.1", urlsplit(url).port))
        stalled.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        assert first_rows(url) == ["AAA"]
    assert caplog.text == ""


def test_it_follows_a_service_with_curve(tmp_path):
    server_public, server_secret = make_keys(tmp_path / "service")
    own_public, own_secret = make_keys(tmp_path / "dashboard")
    keys = {"server_key": str(server_public), "secret_key": str(own_secret)}
    with (
        StandIn([estimate()], secret_key=server_secret, allow=(own_public,)) as secured,
        dashboard(secured.address, **keys) as url,
    ):
        assert first_rows(url) == ["AAA"]


def test_a_port_in_use_gets_a_clear_error(service):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refusal = pytest.raises(ConfigError, match=f"cannot listen on 127.0.0.1:{port}")
        with refusal, dashboard(service.address, bind=port):
            pass


def test_a_wrong_flag_is_named_with_the_nearest_value(service):
    outcome = CliRunner().invoke(main, ["dashboard", service.address, "--timezone", "Asia/Tokio"])
    assert outcome.exit_code == 2
    assert "Asia/Tokyo" in outcome.output


def test_every_option_survives_the_trip_through_flags():
    table = {
        "bind": "[::1]:0",
        "hosts": ["a.example", "b.example"],
        "token_env": "DESK_TOKEN",
        "timezone": "Asia/Tokyo",
        "silent_after": "2m",
        "server_key": "a b.key",
        "secret_key": "b.key_secret",
        "snapshot": "ipc://snapshots",
        "state_dir": "state",
    }
    config = options.build(DashboardConfig, table)
    given = command.make_context("dashboard", config.flags()).params
    assert options.build(DashboardConfig, {key: given[key] for key in table}) == config


def test_the_command_prints_its_url_and_ends_with_its_standard_input(service):
    arguments = ["dashboard", service.address, "--bind", "0", "--exit-with-stdin"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "streamanova", *arguments], text=True, **pipes
    ) as child:
        assert first_rows(child.stdout.readline().strip()) == ["AAA"]
        assert child.communicate(timeout=PATIENCE) == ("", "")
    assert child.returncode == 0
