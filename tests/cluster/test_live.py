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
from tests.cluster.support import (
    HEDGES,
    PATIENCE,
    by_hedge,
    command,
    halves,
    kill_together,
    logged,
    market,
    one_process,
    send,
    shard_processes,
    wait_for_end,
)

pytest.importorskip("distributed")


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
    replayed = command("analyze", desk.state_dir, "--json")
    said = [codec.decode(line) for line in replayed.stdout.splitlines()]
    before_the_end = [m for m in said if m.type == "alert" and m.reason != "session_end"]
    assert by_hedge(before_the_end) == by_hedge(alerts)
    assert "sharded service" in command("run", desk.config).stderr


def await_subscriptions(feed, shards):
    topics = []
    while topics.count(LAST) < shards:
        if (note := feed.recv())[0]:
            topics.append(note[1:])
    return sorted(topic.decode() for topic in topics if topic.endswith(b"|"))


def test_shards_read_their_own_topics_and_outlive_no_front(make_desk, open_socket, scheduler):
    first, second = halves(market())
    feed = open_socket(zmq.XPUB)
    feed.setsockopt(zmq.XPUB_VERBOSE, 1)
    feed.bind("tcp://127.0.0.1:*")
    desk = make_desk(f'connect = "{feed.last_endpoint.decode()}"\ntopic = "{{symbol}}|"')
    desk.start("--scheduler", scheduler)
    assert await_subscriptions(feed, 2) == ["A|", "B|", "B|", "C|", "X|", "Y|", "Z|"]

    # The shards go on while the front is held up. It dies with only one alert in its log.
    shards = shard_processes(psutil.Process().children(recursive=True))
    desk.process.suspend()
    send(feed, first, by_symbol=True)
    early, figures = one_process(first)
    folders = list((desk.state_dir / "shards").iterdir())
    desk.until(lambda: sum(len(logged(folder)) for folder in folders) == len(early))
    desk.process.resume()
    desk.reach(early, figures)
    desk.stop(signal.SIGKILL)
    wait_for_end(shards)
    assert len(shards) == 2
    (alert_file,) = (desk.state_dir / "alerts").iterdir()
    alert_file.write_bytes(alert_file.read_bytes().splitlines(keepends=True)[0])

    desk.start("--scheduler", scheduler, "--workers", "1")
    await_subscriptions(feed, 2)
    send(feed, second, by_symbol=True)
    alerts, figures = one_process(first, second)
    desk.reach(alerts, figures)

    desk.configure([*HEDGES[1:], Hedge("A", "Z")])
    desk.process.send_signal(signal.SIGHUP)
    desk.until(lambda: desk.subscriber.estimates.keys() == {"B:Y", "C:Z", "B:X", "A:Z"})
    desk.until(lambda: any(alert.reason == "session_end" for alert in desk.alerts))
    assert desk.subscriber.estimates["C:Z"] == figures["C:Z"]
    assert json.loads((desk.state_dir / "shards.json").read_text())["hedges"]["A:Z"] == 0
    shards = shard_processes(psutil.Process().children(recursive=True))
    assert desk.stop() == 0
    wait_for_end(shards)
    for heard in desk.alerts, logged(desk.state_dir):
        assert by_hedge(a for a in heard if a.reason != "session_end") == by_hedge(alerts)
