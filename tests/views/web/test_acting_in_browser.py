"""Who can acknowledge and mute from a browser. test_end_to_end.py does both on a real service."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streamanova.storage import actions
from streamanova.storage.alert_log import AlertLog
from tests.views.samples import alert, estimate, recovery, silence

expect = pytest.importorskip("playwright.sync_api").expect

TOKEN = "a-token-of-enough-length"


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", TOKEN)
    (tmp_path / "journal").mkdir()
    return tmp_path


@contextlib.contextmanager
def another_origin():
    """An empty page on another port, to which the browser gives the same cookies."""

    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("content-type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Empty) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def test_without_a_token_the_dialog_says_how_to_act_and_offers_nothing(page, show):
    show([estimate(), alert()], "#view=alerts")
    page.get_by_role("button", name="Acknowledge…").click()
    expect(page.locator("#action")).to_contain_text("a token in STREAMANOVA_DASHBOARD_TOKEN")
    expect(page.locator("#action button:visible")).to_have_text(["Close"])


def test_a_whole_group_is_acknowledged_at_once_but_not_with_a_wrong_token(page, show, state):
    outage = silence(["AAA", "BBB"])
    with contextlib.closing(AlertLog(state / "alerts")) as log:
        log.append(list(enumerate(outage, 1)))
    show([estimate("AAA"), estimate("BBB"), *outage], f"?token={TOKEN}", state_dir=str(state))
    page.evaluate("sessionStorage.setItem('streamanova-token', 'not the token')")
    page.get_by_role("button", name="Acknowledge…").click()
    page.get_by_role("button", name="Acknowledge", exact=True).click()
    expect(page.locator("#action-problem")).to_contain_text("not the right one")
    assert actions.read(state) == []
    page.get_by_label("token").fill(TOKEN)
    page.get_by_role("button", name="Acknowledge", exact=True).click()
    expect(page.locator("#action")).to_be_hidden()
    assert [set(ack.alerts) for ack in actions.read(state)] == [{each.id for each in outage}]
    page.errors[:] = [error for error in page.errors if "401" not in error]


def test_a_page_of_another_origin_cannot_mute_for_a_browser_that_is_logged_in(page, show, state):
    show([estimate(), alert()], f"?token={TOKEN}", state_dir=str(state))
    expect(page.locator("#rows .row")).to_have_count(1)
    target = page.url.partition("#")[0] + "api/act"
    with another_origin() as elsewhere:
        page.goto(elsewhere)
        outcomes = page.evaluate(
            """([target, token]) => {
                const body = JSON.stringify({ what: "mute", kind: "jump" });
                const headers = { authorization: `Bearer ${token}` };
                const common = { method: "POST", credentials: "include", body };
                const send = (way) => fetch(target, { ...common, ...way })
                    .then((response) => response.ok, () => false);
                return Promise.all([{ mode: "no-cors" }, { headers }].map(send));
            }""",
            [target, TOKEN],
        )
        page.goto("about:blank")  # so that it logs no more
    assert (outcomes, actions.read(state)) == ([False, False], [])
    page.errors.clear()  # the browser logs each refusal


def test_enter_does_what_the_dialog_is_for_and_a_double_click_acts_once(page, show, state):
    fired = alert()
    with contextlib.closing(AlertLog(state / "alerts")) as log:
        log.append([(1, fired)])
    service = show([estimate(), fired], f"?token={TOKEN}#view=alerts", state_dir=str(state))
    page.get_by_role("button", name="Mute…").dblclick()
    expect(page.get_by_label("token")).to_be_hidden()  # it came with the address
    assert "token" not in page.url
    page.keyboard.type("known")
    page.keyboard.press("Enter")
    expect(page.locator("#action")).to_be_hidden()
    service.beat["actions"] = actions.read(state)
    expect(page.locator("#listed td .badge.plain")).to_contain_text("muted until")

    page.get_by_role("button", name="Acknowledge…").click()
    page.get_by_label("Your name").fill("kim")
    page.get_by_role("button", name="Acknowledge", exact=True).dblclick()
    expect(page.locator("#action")).to_be_hidden()
    mute, ack = actions.read(state)
    assert (mute.what, mute.note, ack.what) == ("mute", "known", "ack")

    service.acks, service.beat["actions"] = [ack], []
    service.send(recovery(fired))
    row = page.locator("#listed tbody tr")
    expect(row).not_to_contain_text("still firing")
    expect(row).to_contain_text("acknowledged by kim")
