import json
import re
import shutil
import subprocess
import urllib.request
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from msgspec.structs import replace

from streamanova.config.outputs import OutletConfig
from streamanova.outlets import endpoint, payloads
from tests.wire import support
from tests.wire.support import NOON, resolved

alert = partial(support.alert, kind="stale_feed")
PROGRAM = shutil.which("prometheus-alertmanager")
# Its default routing, one group with a wait and an interval, but in seconds instead of minutes.
ROUTE = """
route: {receiver: desk, group_wait: 500ms, group_interval: 1s}
receivers: [{name: desk, webhook_configs: [{url: "%s", send_resolved: true}]}]
"""


@pytest.fixture
def alertmanager(hook, tmp_path):
    """The address of a real Alertmanager, which notifies `hook`."""
    if PROGRAM is None:
        pytest.skip("needs Debian's prometheus-alertmanager package")
    (tmp_path / "route.yml").write_text(ROUTE % hook.url)
    flags = [f"--config.file={tmp_path}/route.yml", f"--storage.path={tmp_path}/data"]
    flags += ["--web.listen-address=127.0.0.1:0", "--cluster.listen-address="]
    with subprocess.Popen([PROGRAM, *flags], stderr=subprocess.PIPE, text=True) as process:
        try:
            found = (re.search(r"address=(127\.0\.0\.1:[1-9]\d*)", line) for line in process.stderr)
            yield f"http://{next(filter(None, found))[1]}"
        finally:
            process.kill()


def active(address):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"{address}/api/v2/alerts") as reply:
        return [item["labels"]["alert_id"] for item in json.load(reply)]


@pytest.mark.parametrize(("days", "minutes_fast"), [(-900, 0), (900, 1), (0, -10)])
def test_alertmanager_passes_on_an_alert_and_its_resolution(
    alertmanager, hook, start, monkeypatch, days, minutes_fast
):
    class OurClock:
        def now(zone):
            return datetime.now(zone) + timedelta(minutes=minutes_fast)

    monkeypatch.setattr(endpoint, "datetime", OurClock)
    since = datetime.now(UTC) + timedelta(days)  # tick time in a replay is not the wall clock
    firing = replace(alert(hedge='A"<b>'), time=since, since=since, group="silent:ETF")
    outlets = start(kind="alertmanager", url=alertmanager, labels={"desk": "rates"})
    outlets.submit(1, firing)
    (told,) = hook.take()["alerts"]
    assert (told["status"], told["annotations"]["summary"]) == ("firing", firing.message)
    assert told["labels"] == {
        "alertname": "stale_feed",
        "group": "silent:ETF",
        "hedge": 'A"<b>',
        "severity": "warning",
        "alert_id": "a",
        "desk": "rates",
    }
    outlets.submit(2, replace(resolved(firing), severity="info", group=None))
    assert hook.take()["status"] == "resolved"
    assert active(alertmanager) == []


@pytest.mark.parametrize(
    ("kind", "together"), [("jump", True), ("jump", False), ("loss_limit", True)]
)
def test_a_brief_alert_reaches_someone(alertmanager, hook, drive, kind, together):
    outlet = drive(kind="alertmanager", url=alertmanager, group_wait=1)
    outlet.advance(1)
    outlet.submit(1, alert(kind=kind))
    if not together:
        outlet.advance(1)
        assert outlet.health().delivered == 1
    outlet.submit(2, replace(resolved(alert(kind=kind)), message="It is over."))
    outlet.advance(1)
    assert outlet.health().delivered == 2
    (told,) = hook.take()["alerts"]
    assert (told["status"], told["annotations"]["summary"]) == ("firing", "It moved.")
    assert active(alertmanager) == ["a"]


def test_a_brief_alert_outlasts_the_default_routing_and_then_runs_out():
    config = OutletConfig("alertmanager", url="http://127.0.0.1", labels={"group": "ours"})
    jump = replace(alert(kind="jump"), group="gap:ETF")
    (item,) = json.loads(payloads.body(config, [jump, resolved(jump)], NOON))
    assert 30 + 300 < (datetime.fromisoformat(item["endsAt"]) - NOON).total_seconds() < 600
    assert (item["labels"]["group"], item["labels"]["alert_group"]) == ("ours", "gap:ETF")


def test_an_alert_from_before_a_restart_is_refreshed_until_it_resolves(hook, drive, tmp_path):
    before = [alert("a"), alert("b"), alert("quiet", severity="info")]
    outlet = drive(tmp_path, before, before, kind="alertmanager", refresh=30, group_wait=1)
    outlet.advance(75)
    ends = [datetime.fromisoformat(hook.take()[0]["endsAt"]) for _ in range(3)]
    assert len(hook.requests) == 3
    assert datetime.now(UTC) < ends[0] < ends[1] < ends[2]
    outlet.submit(4, resolved(alert("a")))
    outlet.advance(30)
    assert hook.take()[0]["annotations"]["reason"] == "recovered"
    assert [item["labels"]["alert_id"] for item in hook.take()] == ["b"]
    assert hook.requests[0][0] == "/api/v2/alerts"


@pytest.mark.parametrize("kind", ["position_mismatch", "jump", "gap", "adjusted"])
def test_the_end_of_a_brief_kind_never_cuts_it_short(kind):
    config = OutletConfig("alertmanager", url="http://127.0.0.1")
    brief = replace(alert(hedge="", kind=kind), account="DESK")
    (item,) = json.loads(payloads.body(config, [brief], NOON))
    assert datetime.fromisoformat(item["endsAt"]) > NOON + timedelta(seconds=330)
    assert (item["labels"]["account"], "hedge" in item["labels"]) == ("DESK", False)
    assert json.loads(payloads.body(config, [resolved(brief)], NOON)) == []
