import json
import re
import shutil
import subprocess
import urllib.request
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from tests.wire.support import alert, eventually, resolved

PROGRAM = shutil.which("prometheus-alertmanager")
ROUTE = """
route: {receiver: desk, group_by: ["..."], group_wait: 0s, group_interval: 1s}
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


@pytest.mark.parametrize("days", [-900, 900])
def test_alertmanager_passes_on_an_alert_and_its_resolution(alertmanager, hook, start, days):
    since = datetime.now(UTC) + timedelta(days)  # tick time in a replay is not the wall clock
    firing = replace(alert(hedge='A"<b>'), time=since, since=since)
    outlets = start(kind="alertmanager", url=alertmanager, labels={"desk": "rates"})
    outlets.submit(1, firing)
    (told,) = hook.take()["alerts"]
    assert (told["status"], told["annotations"]["summary"]) == ("firing", firing.message)
    assert told["labels"] == {
        "alertname": "jump",
        "hedge": 'A"<b>',
        "severity": "warning",
        "alert_id": "a",
        "desk": "rates",
    }
    outlets.submit(2, replace(resolved(firing), severity="info"))
    assert hook.take()["status"] == "resolved"
    assert active(alertmanager) == []


def test_an_alert_that_fired_and_resolved_in_one_group_is_not_left_open(alertmanager, start):
    outlets = start(kind="alertmanager", url=alertmanager, group_wait=0.1)
    for number, message in enumerate([alert("a"), resolved(alert("a")), alert("b")], 1):
        outlets.submit(number, message)
    eventually(lambda: outlets.health()[0].delivered == 3)
    assert active(alertmanager) == ["b"]


def test_an_alert_from_before_a_restart_is_refreshed_until_it_resolves(hook, start, tmp_path):
    before = [alert("a"), alert("b"), alert("quiet", severity="info")]
    outlets = start(tmp_path, before, before, kind="alertmanager", refresh=0.01)
    ends = [datetime.fromisoformat(hook.take()[0]["endsAt"]) for _ in range(3)]
    assert datetime.now(UTC) < ends[0] < ends[1] < ends[2]
    outlets.submit(4, resolved(alert("a")))
    while "reason" not in hook.take()[0]["annotations"]:
        pass
    assert [item["labels"]["alert_id"] for item in hook.take()] == ["b"]
    assert hook.requests[0][0] == "/api/v2/alerts"
