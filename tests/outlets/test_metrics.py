import http.client
import json
import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamanova.config.outputs import MetricsConfig
from streamanova.model.errors import ConfigError
from streamanova.model.messages import FeedHealth, Heartbeat, Money
from streamanova.outlets.metrics import Metrics
from tests.outlets.conftest import Clock
from tests.wire.support import NOON, alert, estimate, full_estimate, resolved

ODD = 'x"} 1\\ <b>'


@pytest.fixture
def metrics(start):
    metrics = Metrics(MetricsConfig(("127.0.0.1", 0)), start(), Clock())
    feeds = [FeedHealth("prices", True, 9, 8, 1)]
    beat = Heartbeat(NOON, lag_seconds=0.25, dropped={ODD: {"late": 2}}, missing=["Z"], feeds=feeds)
    for message in full_estimate(), estimate(ODD, status="warming_up"), alert(), alert(), beat:
        metrics.observe(message)
    yield metrics
    metrics.close()


def get(metrics, path, **headers):
    connection = http.client.HTTPConnection(metrics.address.removeprefix("http://"))
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read().decode()


def scrape(metrics):
    families = text_string_to_metric_families(get(metrics, "/metrics")[1])
    return {
        (
            sample.name.removeprefix("streamanova_"),
            *(v for _, v in sorted(sample.labels.items())),
        ): sample.value
        for family in families
        for sample in family.samples
    }


def test_figures_are_there_and_unknown_ones_are_absent(metrics):
    expected = {
        ("hedge_r2", "AAA"): 0.812,
        ("hedge_pnl", "AAA"): -1830,
        ("hedge_status", ODD, "warming_up"): 1,
        ("open_alerts", "warning"): 1,
        ("alerts_total", "jump", "warning"): 1,
        ("alerts_total", "loss_limit", "critical"): 0,
        ("dropped_ticks_total", "late", ODD): 2,
        ("lag_seconds",): 0.25,
        ("feed_malformed_total", "prices"): 1,
        ("outlet_waiting", "webhook"): 0,
        ("hedge_r2", ODD): None,
        ("hedge_budget", "AAA"): None,
        ("feed_silent_seconds", "prices"): None,
    }
    samples = scrape(metrics)
    assert {key: samples.get(key) for key in expected} == expected


def test_the_held_position_is_there_by_symbol(metrics):
    money = Money(
        basis="account", risk=900.0, budget=500.0, positions={ODD: -5.0}, trade={"OIL": 2.0}
    )
    ratios = {"ETF": 1.2, "OIL": None}
    metrics.observe(estimate("B", health="critical", lag=0.3, ratios=ratios, money=money))
    assert {key: value for key, value in scrape(metrics).items() if "B" in key} == {
        ("hedge_health", "critical", "B"): 1,
        ("hedge_status", "B", "ok"): 1,
        ("hedge_basis", "account", "B"): 1,
        ("hedge_time_seconds", "B"): NOON.timestamp(),
        ("hedge_blocks", "B"): 0,
        ("hedge_risk", "B"): 900,
        ("hedge_budget", "B"): 500,
        ("hedge_lag_seconds", "B"): 0.3,
        ("hedge_ratio", "B", "ETF"): 1.2,
        ("hedge_position", "B", ODD): -5,
        ("hedge_trade", "B", "OIL"): 2,
    }


def test_an_alert_from_before_a_restart_is_open_but_not_counted_again(metrics):
    metrics.restore([alert("old", kind="gap")])
    samples = scrape(metrics)
    assert samples["alert_firing", "AAA", "gap", "warning"] == 1
    assert samples["alerts_total", "gap", "warning"] == 0


def test_a_resolved_alert_and_a_removed_hedge_leave(metrics):
    metrics.observe(resolved(alert()))
    assert scrape(metrics)["open_alerts", "warning"] == 0
    metrics.forget("AAA")
    assert not [key for key in scrape(metrics) if "AAA" in key]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, in Debian's prometheus")
def test_promtool_accepts_them(metrics):
    text = get(metrics, "/metrics")[1]
    checked = subprocess.run(
        ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")


def test_health_needs_heartbeats(metrics):
    assert get(metrics, "/health")[0] == 200
    clock = Clock()
    fresh = Metrics(MetricsConfig(("127.0.0.1", 0), unhealthy_after=10), host=clock)
    assert get(fresh, "/health") == (503, '{"status":"starting"}\n')
    fresh.observe(Heartbeat(NOON))
    clock.now = 10.0
    assert get(fresh, "/health")[0] == 200
    clock.now = 10.5
    code, body = get(fresh, "/health")
    assert (code, json.loads(body)["status"]) == (503, "stalled")
    fresh.close()


def test_other_routes_other_hosts_and_a_port_in_use_are_refused(metrics):
    assert get(metrics, "/")[0] == 404
    assert get(metrics, "/metrics", Host="page.example:80")[0] == 403
    with pytest.raises(ConfigError, match="in use"):
        Metrics(MetricsConfig(("127.0.0.1", int(metrics.address.rpartition(":")[2]))))
