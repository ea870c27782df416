"""Matches a file's fills to the hedges that they size."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from streamanova.analysis.job import Job
from streamanova.config.accounts import LedgerConfig
from streamanova.config.assignment import symbols_of
from streamanova.config.hedge import Hedge
from streamanova.model.trades import BadFill, Trade

if TYPE_CHECKING:
    from streamanova.files.fills.terms import Configured

UNNAMED = "account"


def read_trades(
    job: Job, paths: Sequence[str], account: str | None, named: Iterable[str | None]
) -> tuple[Job, str | None]:
    """The job with the trades of those files, and the account for hedges that name none.

    `account` is the user's choice, and `named` are the accounts of a configuration.
    """
    from streamanova.files.fills.reading import read_blotters

    known = set(filter(None, named))
    default = account or None
    if not account and len(known) <= 1:
        default = known.pop() if known else UNNAMED
    trades, files = read_blotters(paths, job.options, default, _configured(job))
    if default == UNNAMED and not account:
        found = sorted({trade.account for trade in trades if trade.account} - {UNNAMED})
        default = None if len(found) > 1 else next(iter(found), UNNAMED)
        trades = [trade._replace(account=default) for trade in trades] if default else trades
    spelt = match_letter_case(trades, job.hedges, job.ledger, default)
    return replace(job, trades=spelt, fill_files=tuple(files)), default


def _configured(job: Job) -> "Configured":
    from streamanova.files.fills.terms import Configured

    ledger = job.ledger_for()
    tables = [ledger.defaults, *(account.settings for account in ledger.accounts)]
    tables += [*(hedge.settings for hedge in job.hedges), job.overrides]
    multipliers: dict[str, float] = {}
    for hedge in job.hedges:
        own = {**hedge.settings, **job.overrides}
        by_side = dict.fromkeys(hedge.weights, own.get("target_multiplier", 1))
        by_side |= dict.fromkeys(hedge.instruments, own.get("instrument_multiplier", 1))
        multipliers |= {s: ledger.contract(s).multiplier or m for s, m in by_side.items() if m != 1}
    multipliers |= {s: m for table in tables for s, m in table.get("multipliers", {}).items()}
    adjusted = {step["symbol"] for table in tables for step in table.get("adjustments", ())}
    return Configured(ledger, symbols_of(job.hedges).union(ledger.contracts), multipliers, adjusted)


def match_letter_case(
    trades: Iterable[Trade], hedges: Sequence[Hedge], ledger: LedgerConfig, chosen: str | None
) -> tuple[Trade, ...]:
    """Rewrite the trades' symbols and accounts in the letter case of the hedges and the ledger.

    Any other name takes its first spelling, since the files of ticks are read in any case.
    """
    symbols = _by_lower_case({*ledger.contracts, *ledger.rate_symbols})
    symbols |= _by_lower_case(ledger.defaults.get("multipliers", ()))
    symbols |= _by_lower_case(symbols_of(hedges))
    listed = (name for account in ledger.accounts for name in (account.name, *account.of))
    accounts = _by_lower_case(filter(None, {chosen, *listed, *(h.account for h in hedges)}))

    def matched(trade: Trade) -> Trade:
        if trade.account:
            trade = trade._replace(account=_match(trade.account, accounts))
        if isinstance(trade, BadFill) or trade.symbol is None:
            return trade
        return trade._replace(symbol=_match(trade.symbol, symbols))

    return tuple(map(matched, trades))


def _by_lower_case(names: Iterable[str]) -> dict[str, str]:
    ordered = sorted(names)
    return {name.casefold(): name for name in ordered} | {name: name for name in ordered}


def _match(name: str, known: dict[str, str]) -> str:
    return known.get(name) or known.setdefault(name.casefold(), name)
