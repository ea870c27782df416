"""A configuration file for a recognised feed, with what was heard as its comments."""

import dataclasses
import socket
from collections.abc import Iterator

from streamanova.config.feed import FeedConfig, FieldPaths
from streamanova.config.toml import to_toml
from streamanova.feeds.sniff.listening import Sample
from streamanova.feeds.sniff.recognise import Finding
from streamanova.model.text import printable

_MOST_SYMBOLS = 40
_PUBLISH_PORTS = range(5556, 5656)
_KEYS = ("connect", "bind", "format", "socket", "channel", "changes_only")
_CURVE_KEYS = ("server_key", "secret_key", "allow")


def configuration(finding: Finding, sample: Sample) -> str:
    comments = (f"# {printable(line)}".rstrip() for line in _commentary(finding, sample))
    publish = f"tcp://127.0.0.1:{_free_port(finding.config)}"
    instrument, *others = finding.ticks
    hint = (
        "The two busiest symbols, as a start: name your own."
        if others
        else "Only one symbol ticked: name the target that it hedges."
    )
    target = others[0] if others else f"HEDGED_BY_{instrument}"
    lines = [
        *comments,
        *("", "[[feed]]", *_feed_keys(finding.config)),
        *("", "[publish]", f"bind = {to_toml(publish)}"),
        *("", f"# {hint}", "[[hedge]]"),
        *(f"target = {to_toml(target)}", f"instrument = {to_toml(instrument)}"),
    ]
    return "\n".join(lines)


def _commentary(finding: Finding, sample: Sample) -> Iterator[str]:
    config, seconds = finding.config, max(sample.seconds, 1e-6)
    theirs = "PUB" if config.socket == "sub" else "PUSH"
    attaches = "binds" if config.connect else "connects"
    yield f"Format {config.format}, from a {theirs} socket that {attaches}."
    yield (
        f"In {seconds:.2g} s: {len(sample.messages):,} messages, {finding.total:,} ticks, "
        f"{len(finding.ticks):,} symbols."
    )
    yield ""
    shown = list(finding.ticks.items())[:_MOST_SYMBOLS]
    width = min(40, max(len("symbol"), *(len(name) for name, _ in shown)))
    yield f"  {'symbol':<{width}}  ticks a second"
    for name, count in shown:
        yield f"  {name:<{width}}  {count / seconds:>14,.1f}"
    if len(finding.ticks) > len(shown):
        yield f"  and {len(finding.ticks) - len(shown):,} more"
    if notes := list(_notes(finding)):
        yield from ("", *notes)


def _notes(finding: Finding) -> Iterator[str]:
    config = finding.config
    if finding.malformed:
        yield f"{finding.malformed:,} could not be read. The last: {finding.last_error}"
    if finding.timeless:
        yield "Ticks carry no time that can be read, so their arrival time is used."
    if config.fields != FieldPaths():
        yield "The paths in `fields` are guessed from names and values: check them."
    if config.changes_only:
        yield "Many quotes have one side only, so the feed is taken to send only changes."
    if config.channel:
        yield "Both quotes and trades came. Quotes are used, since trades bounce within them."
    if config.format == "mql5":
        yield "Times are on the broker's clock: set time_zone in [[feed]] if that is not UTC."
    if config.socket == "pull":
        yield "PUSH deals each message to one reader: stop any other before you run this."


def _feed_keys(config: FeedConfig) -> Iterator[str]:
    for key in _KEYS + _CURVE_KEYS:
        if value := getattr(config, key):
            yield f"{key} = {to_toml(value)}"
    paths = dataclasses.asdict(config.fields).items()
    if moved := [f"{key} = {to_toml(path)}" for key, path in paths if path != key]:
        yield f"fields = {{ {', '.join(moved)} }}"


def _free_port(config: FeedConfig) -> int:
    for port in _PUBLISH_PORTS:
        if not str(config.connect or config.bind).endswith(f":{port}"):
            with socket.socket() as probe:
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    continue
            return port
    return _PUBLISH_PORTS[0]
