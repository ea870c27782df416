"""`streamanova sniff`."""

import dataclasses
from typing import Any

import click

from streamanova.cli.options import read_flag
from streamanova.config import options as o
from streamanova.config.feed import FeedConfig
from streamanova.model.errors import ConfigError

_TIME = o.duration(0.01, 86_400)


@click.command("sniff")
@click.argument("address")
@click.option("--bind", is_flag=True, help="Bind ADDRESS, for a publisher that connects to us.")
@click.option("--seconds", default="3", metavar="TIME", show_default=True, help="Listen this long.")
@click.option(
    "--wait", default="10", metavar="TIME", show_default=True, help="Wait this long for a message."
)
@click.option("--socket", metavar="sub|pull", help="Our kind of socket. Found by default.")
@click.option("--server-key", metavar="FILE", help="CURVE: the publisher's public key.")
@click.option("--secret-key", metavar="FILE", help="CURVE: our secret key.")
@click.option("--allow", metavar="PATH", multiple=True, help="CURVE with --bind: publishers' keys.")
def command(address: str, bind: bool, seconds: str, wait: str, **keys: Any) -> None:
    """Listen to the feed at ADDRESS and print a configuration for it.

    The format, the symbols and their rates are its comments. No message is sent to the feed.

    \b
    streamanova sniff tcp://127.0.0.1:5555 > desk.toml
    streamanova sniff --bind tcp://127.0.0.1:5555 > desk.toml    # cryptofeed
    """
    from streamanova.feeds.sniff.listening import listen, our_socket
    from streamanova.feeds.sniff.recognise import recognise
    from streamanova.feeds.sniff.report import configuration

    config = o.build(FeedConfig, {"bind" if bind else "connect": address, **keys})
    address = str(config.connect or config.bind)
    if address.endswith((":0", ":*")):
        raise ConfigError(f"{address} has no port: name the one that the publisher uses")
    length, patience = read_flag("--seconds", seconds, _TIME), read_flag("--wait", wait, _TIME)
    click.echo(f"# listening at {address} ...", err=True)
    if not (keys["socket"] or config.server_key or config.secret_key):
        config = dataclasses.replace(config, socket=our_socket(address, bind, patience))
    sample = listen(config, length, patience)
    click.echo(configuration(recognise(sample.messages, config), sample))
