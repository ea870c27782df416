"""`streamanova check`."""

import contextlib
import logging
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamanova.cli.logs import start_logging
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing, printable

if TYPE_CHECKING:
    from streamanova.config.service import Config

log = logging.getLogger(__name__)

# All that calibrate prints.
_BOOK_KEYS = ("defaults", "hedge", "false_alerts", "account", "contracts", "currencies")


@click.command("check")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
def command(path: Path) -> None:
    """Check a configuration, its key files and its secrets. It opens no socket."""
    from streamanova.config.service import Config, load_config
    from streamanova.service.preflight import check_surroundings, warn_of_exposure

    start_logging(logging.INFO)
    with contextlib.suppress(ConfigError):
        book = load_config(path, service=False)
        _warn_of_calendars(book)
        _warn_of_adjustments(book)
        _warn_of_options(book)
        if book == Config(**{key: getattr(book, key) for key in _BOOK_KEYS}):
            _show(f"{path} is ok for --config; run needs [[feed]] and [publish] too", _book(book))
            return
    config = load_config(path)
    check_surroundings(config)
    warn_of_exposure(config)
    assert config.publish is not None
    lines = _book(config) | {
        "symbols": _counted(config.symbols),
        "feeds": listing(f"{feed.connect or feed.bind} ({feed.format})" for feed in config.feed),
        "publish": config.publish.bind,
        "outlets": listing(outlet.name for outlet in config.outlet),
        "state": str(config.state_dir or "none: without state_dir, a restart loses the session"),
    }
    _show(f"{path} is ok", lines)


def _show(verdict: str, lines: dict[str, str]) -> None:
    click.echo(printable(verdict))
    for title, text in lines.items():
        click.echo(f"  {title:8} {printable(text)}")


def _book(config: "Config") -> dict[str, str]:
    accounts = [account.name for account in config.account if not account.is_group]
    accounts += [hedge.account for hedge in config.hedge if hedge.account]
    groups = [f"{each.name} (of {listing(each.of)})" for each in config.account if each.is_group]
    rates = [f"{code} at {rate}" for code, rate in config.currencies.items() if code != "base"]
    lines = {"hedges": _counted(hedge.name for hedge in config.hedge), "chance": _chance(config)}
    if groups:
        lines["groups"] = _counted(groups)
    if accounts:
        lines["accounts"] = _counted(accounts)
    if config.contracts:
        lines["terms"] = _counted(config.contracts)
    if config.currencies:
        lines["money"] = listing([f"in {config.ledger.base}", *rates])
    return lines


def _counted(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return f"{len(distinct):,}: {listing(distinct)}"


def _warn_of_calendars(config: "Config") -> None:
    from streamanova.config.calendars import calendar_named
    from streamanova.model.kinds import KINDS

    names = filter(None, (hedge.settings.get("calendar") for hedge in config.hedge))
    for calendar in dict.fromkeys(map(calendar_named, names)):
        if ending := calendar.ending(date.today()):
            log.warning("%s: %s", ending, KINDS["calendar_ending"].advice)


def _warn_of_adjustments(config: "Config") -> None:
    declared = (each for hedge in config.hedge for each in hedge.settings.get("adjustments", ()))
    if config.account or any(hedge.account for hedge in config.hedge):
        return  # an account may come to hold any symbol
    if unused := sorted({each["symbol"] for each in declared} - set(config.symbols)):
        log.warning("adjustments are declared for %s, which no hedge has", listing(unused))


def _warn_of_options(config: "Config") -> None:
    terms = config.ledger.terms
    for suspicion in terms.suspicions():
        log.warning("%s", printable(suspicion))
    tables = [config.ledger.defaults, *(hedge.settings for hedge in config.hedge)]
    tables += [account.settings for account in config.account]
    stated = {symbol for table in tables for symbol in table.get("multipliers", ())}
    options = [s for s in config.contracts if terms[s].is_option and s not in stated]
    if bare := [s for s in options if not (terms[s].multiplier or terms.usual_multiplier(s))]:
        log.warning(
            "no multiplier is given for %s, so one is on 1 of its underlying", listing(bare)
        )


def _chance(config: "Config") -> str:
    from streamanova.config.false_alerts import by_chance

    expected = by_chance(config.hedge)
    text = f"up to {float(f'{expected:.3g}'):,g} false alerts a session, if every hedge is sound"
    if config.false_alerts is None:
        return f"{text}; false_alerts sets a lower number" if expected >= 1 else text
    least = min((hedge.resolve().confidence for hedge in config.hedge), default=None)
    return f"{text}, at a confidence of {least} or more" if least else text
