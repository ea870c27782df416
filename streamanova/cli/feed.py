"""`streamanova feed`."""

import contextlib
import io
import logging
import math
import sys
import tempfile
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamanova.cli.logs import start_logging
from streamanova.cli.options import file_options, read_flag, stop_at_signals, take_file_options
from streamanova.config import options as o
from streamanova.config.files import FileOptions
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.text import listing

if TYPE_CHECKING:
    from streamanova.feeds.replay import Replayer
    from streamanova.feeds.replay_input import Pipe
    from streamanova.model.source import Source
    from streamanova.model.ticks import Ticks
    from streamanova.model.trades import Trade

_SIMULATION = ("noisy", "seed", "seconds", "start", "target", "instrument", "delta")


@click.command("feed")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--simulate",
    "market",
    metavar="MARKET",
    help="A market in place of files: call, stochastic_vol, bonds, two_factor_bonds, midday_break.",
)
@click.option(
    "--bind", default="tcp://127.0.0.1:5555", metavar="ADDRESS", show_default=True, help="Where."
)
@click.option("--speed", metavar="FACTOR|max", help="Against real time.  [default: 1]")
@click.option("--format", type=click.Choice(["json", "packed"]), default="json", show_default=True)
@click.option(
    "--subscribers",
    type=click.IntRange(0),
    default=1,
    metavar="N",
    show_default=True,
    help="Wait for so many before the first tick.",
)
@click.option("--secret-key", type=Path, metavar="FILE", help="CURVE: the feed's secret key.")
@click.option("--allow", type=Path, metavar="PATH", multiple=True, help="CURVE: readers' keys.")
@click.option("--fills", metavar="FILE", help="Fills and positions, to send among the ticks.")
@click.option("--account", metavar="NAME", help="Of the fills that name none.")
@click.option("--noisy", is_flag=True, help="Simulate rounded prices at random times.")
@click.option("--seed", metavar="N", help="Of the simulation.  [default: 0]")
@click.option("--seconds", metavar="TIME", help="Length of the simulated day.  [default: 6h30m]")
@click.option("--start", metavar="TIME", help="Start of the simulated day: ISO 8601, or now.")
@click.option("--target", metavar="SYMBOL", help="The simulated target.  [default: TARGET]")
@click.option("--instrument", metavar="SYMBOL", help="Its instrument.  [default: INSTRUMENT]")
@click.option("--delta", metavar="SYMBOL", help="Also publish the true ratio, as this symbol.")
@file_options
def command(files: tuple[str, ...], market: str | None, **params: Any) -> None:
    """Publish files of ticks, a simulated market, or lines from a pipe (-), over ZeroMQ.

    It waits for a subscriber, goes no faster than the slowest, and loses no tick.

    \b
    streamanova feed day.csv.gz --fills fills.csv --speed max
    streamanova feed --simulate midday_break --noisy --speed 600
    kcat -C -u -b broker -t quotes -o end | streamanova feed -
    """
    from streamanova.feeds.replay import Replayer
    from streamanova.model.source import interleave

    start_logging(logging.INFO)
    if bool(files) == bool(market):
        raise ConfigError("give either files to replay or --simulate MARKET")
    if bool(params["secret_key"]) != bool(params["allow"]):
        raise ConfigError("--secret-key and --allow go together: CURVE needs an allow-list")
    speed = read_flag("--speed", "1" if params["speed"] is None else params["speed"], _speed)
    address = read_flag("--bind", params["bind"], o.zmq_address)
    options = {key: params[key] for key in ("format", "subscribers", "secret_key", "allow")}
    with contextlib.ExitStack() as stack:
        # Bound first, so that an address in use is found before a long file has been read.
        replayer = stack.enter_context(contextlib.closing(Replayer(address, **options)))
        for key in filter(params.get, () if market else _SIMULATION):
            raise ConfigError(f"--{key} is for --simulate, not for files")
        layout = take_file_options(params)
        as_it_comes = params["speed"] is None or speed == math.inf
        plain = params["format"] == "json" and not params["fills"] and layout == FileOptions()
        if files == ("-",) and as_it_comes and plain and (pipe := _live_pipe(stack)):
            _pass_on(replayer, pipe)
            return
        trades = _trades(params["fills"], layout, params["account"])
        batches, count, names = (
            _simulated(market, params) if market else _recorded(files, layout, stack)
        )
        stop = stop_at_signals()
        also = f", and {len(trades):,} fills and positions," if trades else ""
        click.echo(f"{count:,} ticks of {listing(names)}{also} at {replayer.address}", err=True)
        _publish(replayer, interleave(batches, trades), speed, params["subscribers"], stop)
        ending = f"stopped after {replayer.sent:,} of" if stop.is_set() else "sent all"
        click.echo(f"{ending} {count:,} ticks", err=True)


_Market = tuple[Iterable["Ticks"], int, Iterable[str]]  # batches, their ticks' count, the symbols


def _simulated(market: str, params: dict[str, Any]) -> _Market:
    from datetime import UTC, datetime

    from streamanova.simulator import simulate

    given = {key: params[key] for key in _SIMULATION if params[key] is not None}
    symbols = [given.pop("target", "TARGET"), given.pop("instrument", "INSTRUMENT")]
    delta = given.pop("delta", None)
    if given.get("start") == "now":
        given["start"] = datetime.now(UTC)
    ticks = simulate(market, **given).ticks(symbols[0], symbols[1], delta)
    return [ticks], len(ticks), ticks.names


def _recorded(files: tuple[str, ...], layout: FileOptions, stack: contextlib.ExitStack) -> _Market:
    from streamanova.feeds.replay_input import Spool
    from streamanova.files import read_files

    spool = Spool(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
    read_files(files, spool.fill, layout, progress=True)
    if not spool.count:
        raise InputError(f"there are no ticks in {listing(files)}")
    return spool, spool.count, spool.names


def _trades(path: str | None, layout: FileOptions, account: str | None) -> Sequence["Trade"]:
    if path is None:
        return ()
    from streamanova.files import read_fills

    return read_fills(path, layout, account)


def _live_pipe(stack: contextlib.ExitStack) -> "Pipe | None":
    """Standard input, if it is a stream of messages. Otherwise it is left to be read as a file."""
    from streamanova.feeds.replay_input import Pipe

    if sys.stdin is None or sys.stdin.isatty():
        return None
    pipe = Pipe(sys.stdin.buffer)
    if pipe.is_stream():
        return pipe
    click.echo("reading standard input to its end, as a file of ticks", err=True)
    pipe.copy_to(copy := stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
    stack.callback(setattr, sys, "stdin", sys.stdin)
    sys.stdin = io.TextIOWrapper(copy)
    return None


def _pass_on(replayer: "Replayer", pipe: "Pipe") -> None:
    stop = stop_at_signals()
    click.echo(
        f"lines from standard input, once there is a subscriber, at {replayer.address}", err=True
    )
    replayer.send_lines(pipe.lines(stop), stop)
    replayer.close()
    click.echo(
        f"{'stopped after' if stop.is_set() else 'sent all'} {replayer.sent:,} lines", err=True
    )


def _publish(
    replayer: "Replayer", source: "Source", speed: float, subscribers: int, stop: threading.Event
) -> None:
    if subscribers:
        whom = "a subscriber" if subscribers == 1 else f"{subscribers} subscribers"
        click.echo(f"waiting for {whom}", err=True)
    if replayer.wait(stop):
        click.echo(f"sending at {'full' if speed == math.inf else f'{speed:g}x'} speed", err=True)
    replayer.send(source, speed, stop)
    replayer.close()


def _speed(value: str) -> float:
    word = value.strip().lower()
    try:
        return math.inf if word == "max" else float(o.number(1e-6)(word.removesuffix("x")))
    except ValueError:
        raise ValueError("must be a factor above 0, such as 60, or max") from None
