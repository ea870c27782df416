"""The flags that say which hedges to run, and their settings."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import click

from streamanova.cli.options import field_options, together
from streamanova.config import options as o
from streamanova.config.hedge import Hedge
from streamanova.config.settings import Settings
from streamanova.model.errors import ConfigError

# These have flags of their own, which say more than a configuration can.
SETTINGS = [f for f in dataclasses.fields(Settings) if f.name not in ("account", "candidates")]
_OPTIONS = {
    "hedge": click.option(
        "--hedge",
        multiple=True,
        metavar="TARGET:INSTRUMENT",
        help="What is held (* for a whole account), and what hedges it. Repeatable.",
    ),
    "target": click.option(
        "--target",
        multiple=True,
        metavar="SYMBOL",
        help="Repeat it for a basket or, with fills and no --weights, a netted book.",
    ),
    "weights": click.option("--weights", metavar="W,W", help="Of each --target (1 each)."),
    "instrument": click.option(
        "--instrument", multiple=True, metavar="SYMBOL", help="What hedges --target. Repeatable."
    ),
    "delta": click.option(
        "--delta",
        multiple=True,
        metavar="NUMBER|SYMBOL",
        help="The desk's own ratio; INSTRUMENT=... for each of several.",
    ),
    "config": click.option(
        "--config",
        metavar="FILE",
        help="Take the hedges, accounts, contracts and currencies of this TOML file.",
    ),
    "fills": click.option(
        "--fills",
        multiple=True,
        metavar="FILE",
        help="Fills, positions and payments. Each account in them gets a statement.",
    ),
    "account": click.option(
        "--account", metavar="NAME", help="Of the hedges and the fills that name none."
    ),
    "candidates": click.option(
        "--candidates", metavar="A,B|all", help="Say how much adding each symbol would help."
    ),
    "build": click.option(
        "--build", is_flag=True, help="Add the best candidate, again and again, until none helps."
    ),
}
hedge_options = together(*_OPTIONS.values(), field_options(SETTINGS))


def any_given(params: dict[str, Any]) -> bool:
    chosen = any(params.get(name) for name in _OPTIONS)
    return chosen or any(params.get(field.name) is not None for field in SETTINGS)


def settings_of(params: dict[str, Any]) -> dict[str, Any]:
    return dict(o.check(Settings, {field.name: params[field.name] for field in SETTINGS}))


def hedges_from_flags(params: dict[str, Any]) -> list[Hedge]:
    """The hedges of --hedge, and of --target with --instrument."""
    legs: list[tuple[Any, Sequence[str]]] = [_pair(text) for text in params["hedge"]]
    if params["target"] or params["instrument"]:
        if not (params["target"] and params["instrument"]):
            raise ConfigError("--target and --instrument go together")
        target = _target(params["target"], params["weights"], _has_account(params))
        legs.append((target, params["instrument"]))
    if params["delta"] and not legs:
        raise ConfigError("--delta goes with --hedge or --target; a configuration has its own key")
    return [
        Hedge(target, list(instruments), delta=_delta(params["delta"], instruments))
        for target, instruments in legs
    ]


def _has_account(params: dict[str, Any]) -> bool:
    from streamanova.config.service import load_config

    defaults = load_config(params["config"], service=False).defaults if params["config"] else {}
    return bool(params["fills"] or params["account"] or defaults.get("account"))


def _pair(text: str) -> tuple[str, list[str]]:
    target, _, instrument = text.partition(":")
    if not (target and instrument) or ":" in instrument:
        raise ConfigError(
            f"--hedge {o.show(text)} must be TARGET:INSTRUMENT; "
            "for symbols that hold a colon, use --target and --instrument"
        )
    return target, [instrument]


def _target(symbols: tuple[str, ...], weights: str | None, netted: bool) -> Any:
    if weights is None and (netted or len(symbols) == 1):
        return symbols[0] if len(symbols) == 1 else list(symbols)
    each = weights.split(",") if weights else ["1"] * len(symbols)
    if not len(each) == len(symbols) == len(set(symbols)):
        raise ConfigError("--weights needs one number for each --target, and those must differ")
    return dict(zip(symbols, each, strict=True))


def _delta(given: tuple[str, ...], instruments: Sequence[str]) -> Any:
    """A symbol may hold "=" itself, so only an instrument's name before one counts."""
    parts = [part.strip() for text in given for part in text.split(",")]
    named = {
        name: part.removeprefix(f"{name}=")
        for part in parts
        for name in instruments
        if part.startswith(f"{name}=")
    }
    if not given or (len(instruments) == 1 and not named):
        return given[-1] if given else None
    if not named and len(parts) == len(instruments):
        return dict(zip(instruments, parts, strict=True))
    if len(named) != len(parts):
        example = ",".join(f"{name}=NUMBER" for name in instruments)
        raise ConfigError(f"--delta {o.show(','.join(given))} must be {example}")
    return named
