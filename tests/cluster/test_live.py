"""`run` on Dask workers, against a monitor in this process."""

import itertools
import json
import signal

import psutil
import pytest
import zmq

from streamanova import Hedge
from streamanova.feeds.topics import LAST
from streamanova.model.errors import InputError
from streamanova.wire import codec
from tests.cluster.driven import DrivenFront
from tests.cluster.support import (
    HEDGES,
    PATIENCE,
    book,
    by_hedge,
    halves,
    kill_together,
    logged,
    market,
    one_process,
    send,
    shard_processes,
    wait_for_end,
)
from tests.service.support import cli

pytest.importorskip("distributed")

OWN_TOPICS = ["A|", "B|", "B|", "C|", "X|", "Y|", "Z|"]


def test_a_killed_worker_is_replaced_and_every_hedge_goes_on(make_desk, open_socket):
    first, second = halves(market())
    feed = open_socket(zmq.PUSH)
    feed.bind("tcp://127.0.0.1:*")
    desk = make_desk(
        f'connect = "{feed.last_endpoint.decode()}"\nsocket = "pull"\nformat = "packed"'
    )
    desk.start("--workers", "2")
    listening = [c for p in desk.family() for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    send(feed, first)
    desk.reach(*one_process(first))

    victim = shard_processes(desk.family())[0]
    kill_together(victim.parent(), victim)
    desk.until(lambda: any(alert.kind == "shard_lost" for alert in desk.alerts))
    by_then = itertools.takewhile(lambda m: m.type != "alert" or m.kind != "shard_lost", desk.heard)
    statuses = {m.hedge: m.status for m in by_then if m.type == "estimate"}
    assert list(statuses.values()).count("stale") == 2
    send(feed, second)  # these wait for the shard
    alerts, figures = one_process(first, second)
    desk.reach(alerts, figures)
    desk.until(lambda: [a.state for a in desk.alerts if not a.hedge] == ["firing", "resolved"])
    assert by_hedge(desk.alerts) == by_hedge(alerts) != []

    session = desk.subscriber.snapshot("C:Z", PATIENCE).estimates
    assert session[0].time < session[-1].time and session[-1] == figures["C:Z"]
    assert desk.subscriber.snapshot(None, PATIENCE).estimates == list(figures.values())
    with pytest.raises(InputError, match="the nearest is 'C:Z'"):
        desk.subscriber.snapshot("C:ZZ", PATIENCE)
    desk.until(lambda: desk.subscriber.heartbeat.ticks == len(first) + len(second))

    assert desk.stop(signal.SIGINT) == 0
    assert logged(desk.state_dir) == desk.alerts
    replayed = cli("analyze", desk.state_dir, "--json")
    said = [codec.decode(line) for line in replayed.stdout.splitlines()]
    before_the_end = [m for m in said if m.type == "alert" and m.reason != "session_end"]
    assert by_hedge(before_the_end) == by_hedge(alerts)
    assert "sharded service" in cli("run", desk.config).stderr


def await_subscriptions(feed, shards):
    topics = []
    while topics.count(LAST) < shards:
        if (note := feed.recv())[0]:
            topics.append(note[1:])
    return sorted(topic.decode() for topic in topics if topic.endswith(b"|"))


def test_shards_on_a_scheduler_follow_a_reload_and_outlive_no_front(
    make_desk, open_socket, scheduler
):
    ticks = market("10m")
    feed = open_socket(zmq.XPUB)
    feed.setsockopt(zmq.XPUB_VERBOSE, 1)
    feed.bind("tcp://127.0.0.1:*")
    desk = make_desk(f'connect = "{feed.last_endpoint.decode()}"\ntopic = "{{symbol}}|"')
    desk.start("--scheduler", scheduler)
    assert await_subscriptions(feed, 2) == OWN_TOPICS
    send(feed, ticks, by_symbol=True)
    desk.until(lambda: all(e.time for e in desk.subscriber.estimates.values()))
    desk.configure(HEDGES[1:])
    desk.process.send_signal(signal.SIGHUP)
    desk.until(lambda: any(m.type == "estimate" and m.final for m in desk.heard))
    shards = shard_processes(psutil.Process().children(recursive=True))
    assert len(shards) == 2
    desk.stop(signal.SIGKILL)
    wait_for_end(shards)


def test_shards_read_their_own_topics_and_a_front_that_was_killed_loses_no_alert(desk):
    first, second = halves(market())
    feed = desk.host.context().socket(zmq.XPUB)
    feed.sndhwm = 0
    feed.bind(desk.inlet + "-topics")
    by_topic = f'connect = "{feed.last_endpoint}"\ntopic = "{{symbol}}|"'
    desk.configure(book(), feed=by_topic)

    # The shards go on while the front is held up. It dies with only one alert in its log.
    with desk.driven(DrivenFront, shards=2) as client:
        assert await_subscriptions(feed, 2) == OWN_TOPICS
        client.hears("heartbeat")
        client.service.paused = True
        send(feed, first, by_symbol=True)
        desk.host.advance(2)
        early, figures = one_process(first)
        assert sum(len(logged(folder)) for folder in desk.files("shards")) == len(early) > 1
        client.service.paused = False
        client.until(lambda: client.subscriber.estimates == figures)
        assert by_hedge(client.alerts) == by_hedge(early)
        client.service.kill()
    (alert_file,) = desk.files("alerts")
    alert_file.write_bytes(alert_file.read_bytes().splitlines(keepends=True)[0])

    with desk.driven(DrivenFront, shards=1) as client:
        send(feed, second, by_symbol=True)
        alerts, figures = one_process(first, second)
        client.until(lambda: client.subscriber.estimates == figures)
        desk.configure(book([*HEDGES[1:], Hedge("A", "Z")]), feed=by_topic)
        client.control.reload()
        client.until(lambda: client.subscriber.estimates.keys() == {"B:Y", "C:Z", "B:X", "A:Z"})
        client.hears("alert", reason="session_end")
        assert client.subscriber.estimates["C:Z"] == figures["C:Z"]
    assert json.loads((desk.state / "shards.json").read_text())["hedges"]["A:Z"] == 0
    assert by_hedge(a for a in desk.logged() if a.reason != "session_end") == by_hedge(alerts)
