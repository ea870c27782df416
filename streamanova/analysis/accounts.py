"""Matches a file's fills to the hedges that they size."""

from collections.abc import Iterable, Sequence

from streamanova.config.accounts import LedgerConfig
from streamanova.config.assignment import symbols_of
from streamanova.config.files import FileOptions
from streamanova.config.hedge import Hedge
from streamanova.model.trades import BadFill, Trade

UNNAMED = "account"


def read_trades(
    paths: Sequence[str], options: FileOptions, account: str | None, named: Iterable[str | None]
) -> tuple[list[Trade], str | None]:
    """The trades in time order, and the account for hedges that name none.

    `account` is the user's choice, and `named` are the accounts of a configuration.
    """
    from streamanova.files import read_fills

    known = set(filter(None, named))
    default = account or None
    if not account and len(known) <= 1:
        default = known.pop() if known else UNNAMED
    trades = [
        trade for path in dict.fromkeys(paths) for trade in read_fills(path, options, default)
    ]
    trades.sort(key=lambda trade: trade.time)
    if default != UNNAMED or account:
        return trades, default
    found = sorted({trade.account for trade in trades if trade.account} - {UNNAMED})
    if len(found) > 1:
        return trades, None
    only = found[0] if found else UNNAMED
    return [trade._replace(account=only) for trade in trades], only


def match_letter_case(
    trades: Iterable[Trade], hedges: Sequence[Hedge], ledger: LedgerConfig
) -> tuple[Trade, ...]:
    """Rewrite the trades' symbols and accounts in the letter case of the hedges and the ledger.

    Any other name takes its first spelling, since the files of ticks are read in any case.
    """
    symbols = _by_lower_case({*ledger.contracts, *ledger.rate_symbols})
    symbols |= _by_lower_case(ledger.defaults.get("multipliers", ()))
    symbols |= _by_lower_case(symbols_of(hedges))
    listed = (name for account in ledger.accounts for name in (account.name, *account.of))
    accounts = _by_lower_case({*listed, *(hedge.account for hedge in hedges if hedge.account)})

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
