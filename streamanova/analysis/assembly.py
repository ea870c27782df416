"""Puts a job together from what a user gives: paths or frames, hedges, fills and settings."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamanova.analysis.accounts import read_trades
from streamanova.analysis.job import Job
from streamanova.config.accounts import Account
from streamanova.config.hedge import Hedge
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.text import listing
from streamanova.model.trades import Fill, Position, Trade

_LIMITS = ("budget", "loss_limit")


def as_paths(given: Any, name: str, folder: str) -> tuple[str, ...]:
    """Paths, as on a command line. Frames are saved in `folder`, to be read as any file is."""
    if isinstance(given, Mapping) and all(map(_is_table, given.values())):
        sources = [(f"{symbol}=", table) for symbol, table in given.items()]
    elif isinstance(given, list | tuple):
        sources = [("", table) for table in given]
    else:
        sources = [] if given is None else [("", given)]
    paths = []
    for number, (prefix, table) in enumerate(sources, 1):
        if not isinstance(table, str | os.PathLike):
            stem = name if len(sources) == 1 else f"{name}-{number}"
            table = _save(table, name, Path(folder, f"{stem}.parquet"))
        paths.append(prefix + os.fspath(table))
    return tuple(paths)


def _is_table(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "columns")


def _save(frame: Any, name: str, path: Path) -> Path:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        pyarrow.parquet.write_table(pa.table(frame), path)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be paths, or frames whose columns each have one type: {error}"
        ) from None
    return path


def complete_job(
    job: Job, fills: Sequence[str], account: str | None, defaults: Mapping[str, Any]
) -> Job:
    """Read the fills into a job, and apply its `overrides` and then `defaults` to its hedges.

    `account` is the user's choice for the hedges and the fills that name none.
    """
    ledger = job.ledger
    named = {hedge.with_defaults(defaults).account for hedge in job.hedges} - {None}
    trades: Sequence[Trade] = []
    chosen = account
    if fills:
        listed = {each.name for each in ledger.accounts if not each.is_group}
        whole = job.with_hedges(hedge.with_defaults(defaults) for hedge in job.hedges)
        read, account = read_trades(whole, fills, account, named or listed)
        job, trades = read.with_hedges(job.hedges), read.trades
    accounts = sorted({trade.account for trade in trades if trade.account})
    hedges, overrides = list(job.hedges), dict(job.overrides)
    if len(accounts) == 1 and not (chosen or named):
        account = accounts[0]
    if len(accounts) > 1 and not (chosen or named):
        traded = _symbols_by_account(trades)
        hedges = [_with_its_account(hedge, traded) for hedge in hedges]
    elif account and not any(hedge.account for hedge in hedges):
        overrides["account"] = account
    hedges = [hedge.with_overrides(overrides).with_defaults(defaults) for hedge in hedges]
    job = replace(job, hedges=tuple(hedges), overrides=overrides, trades=tuple(trades))
    # With no hedge to limit, a limit that is given as a flag is that of each account.
    limits = {key: overrides[key] for key in _LIMITS if key in overrides}
    if limits and trades and not hedges:
        tables = {each.name: each.to_table() for each in ledger.accounts}
        tables |= {name: tables.get(name, {"name": name}) | limits for name in accounts}
        ledger = replace(ledger, accounts=tuple(map(Account.from_table, tables.values())))
    return replace(job, ledger=ledger)


def _symbols_by_account(trades: Sequence[Trade]) -> dict[str, set[str]]:
    traded = defaultdict(set)
    for trade in trades:
        if isinstance(trade, Fill | Position) and trade.quantity:
            traded[trade.account].add(trade.symbol)
    return traded


def _with_its_account(hedge: Hedge, traded: Mapping[str, set[str]]) -> Hedge:
    """Give a hedge the one account that trades its target or, of several, its instruments too."""
    of_target = [
        account
        for account, symbols in sorted(traded.items())
        if hedge.takes_rest or not symbols.isdisjoint(hedge.weights)
    ]
    of_both = [name for name in of_target if not traded[name].isdisjoint(hedge.instruments)]
    possible = of_both or of_target
    if len(possible) > 1:
        raise ConfigError(
            f"{hedge.name} could be in any of the accounts {listing(possible)}: choose with "
            "--account, or give each its own [[hedge]] in a --config"
        )
    return hedge.with_overrides({"account": possible[0]}) if possible else hedge
