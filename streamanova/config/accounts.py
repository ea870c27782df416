"""Accounts and groups of them, and all else that the ledger is told beside the hedges."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from streamanova.config import options as o
from streamanova.config.contracts import (
    USUAL_BASE,
    Contract,
    Contracts,
    Rate,
    rate_from,
    read_contracts,
    read_currencies,
)
from streamanova.config.hedge import MODEL_DELTA, Hedge
from streamanova.config.sessions import schedule_for
from streamanova.config.settings import HOURS, Settings, inherit
from streamanova.model.errors import ConfigError
from streamanova.model.limits import EVERY
from streamanova.model.text import listing, nearest

# How an account's symbols are read. It takes these from its first hedge, or from the defaults.
_MARKET = ("max_gap", "filters", "spike_moves", "stub_spreads", "negative", "adjustments")
INHERITED = (*HOURS, *_MARKET, "multipliers", "severity", "loss_from", "estimate_every")
ACCOUNT_KEYS = ("budget", "loss_limit", "confidence", *INHERITED)


class Account:
    """The limits of an account, or of a group of accounts such as the firm.

    An account needs none of this to have a ledger and a statement.

    Args:
        name: As fills give it.
        of: For a group, its accounts, which may be groups too; or "*" for every account.
        settings: `loss_limit`, `budget` and `loss_from`. Hours, filters and `multipliers` are by
            default those of its hedges.

    >>> Account("FIRM", of="*", loss_limit=500_000).is_group
    True
    """

    __slots__ = ("name", "of", "settings")

    def __init__(
        self, name: str, *, of: str | Sequence[str] | None = None, **settings: Any
    ) -> None:
        try:
            self.name = o.text(name)
            self.of = () if of is None else tuple(dict.fromkeys(map(o.text, o.texts(of))))
        except ValueError as error:
            raise ConfigError(f"an account's name and its 'of' {error}") from None
        if EVERY in (name, *self.of) and (name == EVERY or self.of != (EVERY,)):
            raise ConfigError(f"{EVERY!r} stands for every account, so it can only be all of 'of'")
        if of is not None and not self.of:
            raise ConfigError(f"the group {name!r} has no accounts: list them in 'of', or give '*'")
        for key in settings.keys() - set(ACCOUNT_KEYS):
            hint = nearest(key, ["name", "of", *ACCOUNT_KEYS])
            raise ConfigError(f"an account has no key {key!r}; the nearest is {hint!r}")
        self.settings = o.check(Settings, settings)

    @property
    def is_group(self) -> bool:
        """Whether it is the sum of other accounts."""
        return bool(self.of)

    @classmethod
    def from_table(cls, table: Any, where: str = "account") -> "Account":
        """An account from an `[[account]]` table, or from `to_table`.

        Args:
            table: The arguments by name.
            where: What an error calls the table.

        Returns:
            The account.

        >>> Account.from_table({"name": "DESK", "budget": 5000}).settings
        {'budget': 5000.0}
        """
        if not isinstance(table, Mapping) or "name" not in table:
            raise ConfigError(f"{where}: must be a table with a 'name', not {o.show(table)}")
        with o.located(f"{where} ({table['name']!r})"):
            return cls(**table)

    def to_table(self) -> dict[str, Any]:
        """The arguments that make it, as in an `[[account]]` table.

        Returns:
            Plain values by key.

        >>> Account("FIRM", of=["A", "B"]).to_table()
        {'name': 'FIRM', 'of': ['A', 'B']}
        """
        return {"name": self.name} | ({"of": list(self.of)} if self.of else {}) | self.settings

    def __reduce__(self) -> tuple[Any, ...]:
        return Account.from_table, (self.to_table(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Account) and self.to_table() == other.to_table()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Account({', '.join(f'{k}={v!r}' for k, v in self.to_table().items())})"


@dataclass(frozen=True)
class LedgerConfig:
    """What `Monitor` is given beside its hedges, checked. `defaults` are those of accounts."""

    accounts: tuple[Account, ...] = ()
    contracts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    currencies: Mapping[str, str | float] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        accounts: Account | Iterable[Account | Mapping[str, Any]] = (),
        contracts: Any = None,
        currencies: Any = None,
        defaults: Mapping[str, Any] | None = None,
    ) -> "LedgerConfig":
        """From values as a user gives them. `defaults` may hold any setting of a hedge."""
        listed = [accounts] if isinstance(accounts, Account | Mapping) else accounts
        try:
            terms, rates = read_contracts(contracts or {}), read_currencies(currencies or {})
        except ConfigError:
            raise
        except ValueError as error:
            raise ConfigError(f"contracts and currencies {error}") from None
        return cls(
            tuple(a if isinstance(a, Account) else Account.from_table(a) for a in listed),
            terms,
            rates,
            _picked(o.check(Settings, defaults or {}), INHERITED),
        )

    def changed(
        self, accounts: Any, contracts: Any, currencies: Any, defaults: Mapping[str, Any]
    ) -> "LedgerConfig":
        """This one, with each part that is given in place of its own."""
        return self.of(
            self.accounts if accounts is None else accounts,
            self.contracts if contracts is None else contracts,
            self.currencies if currencies is None else currencies,
            defaults or self.defaults,
        )

    def to_table(self) -> dict[str, Any]:
        """Plain values, which `of` takes as keywords."""
        return {
            "accounts": [account.to_table() for account in self.accounts],
            "contracts": self.contracts,
            "currencies": self.currencies,
            "defaults": self.defaults,
        }

    def with_overrides(self, settings: Mapping[str, Any]) -> "LedgerConfig":
        """With those of a hedge's `settings` that accounts share, in place of the defaults."""
        shared = _picked(settings, INHERITED)
        return replace(self, defaults=inherit(shared, self.defaults)) if shared else self

    def completed_by(self, other: "LedgerConfig") -> "LedgerConfig":
        """With `other`'s accounts, contracts, currencies or defaults, where this one has none."""
        return replace(other, **{key: value for key, value in vars(self).items() if value})

    @property
    def base(self) -> str:
        return str(self.currencies.get("base", USUAL_BASE))

    @property
    def rates(self) -> dict[str, Rate]:
        """By currency, the base's included."""
        others = {code: rate_from(e) for code, e in self.currencies.items() if code != "base"}
        return {self.base: Rate()} | others

    @property
    def rate_symbols(self) -> list[str]:
        return list(dict.fromkeys(rate.symbol for rate in self.rates.values() if rate.symbol))

    @cached_property
    def terms(self) -> Contracts:
        return Contracts(self.contracts)

    def contract(self, symbol: str) -> Contract:
        return self.terms[symbol]

    def underlyings_of(self, symbols: Iterable[str]) -> list[str]:
        """What the options among these symbols are on."""
        underlyings = (self.contract(symbol).underlying for symbol in symbols)
        return list(dict.fromkeys(filter(None, underlyings)))

    def takes_model_delta(self, hedge: Hedge) -> bool:
        """For a target with no option, "model" is a symbol like any other."""
        return MODEL_DELTA in hedge.deltas.values() and bool(self.underlyings_of(hedge.weights))

    def symbols_of(self, hedges: Iterable[Hedge]) -> list[str]:
        """All that these hedges need of a feed, but for the rates of currencies."""
        symbols = [
            symbol
            for hedge in hedges
            for symbol in hedge.symbols
            if symbol != MODEL_DELTA or not self.takes_model_delta(hedge)
        ]
        return list(dict.fromkeys([*symbols, *self.underlyings_of(symbols)]))

    def rate_of(self, symbol: str) -> Rate:
        contract = self.contract(symbol)
        if contract.premium == "coins" and contract.currency is None:
            return Rate(contract.underlying)
        currency = contract.currency or self.base
        return Rate() if currency == self.base else rate_from(self.currencies[currency])

    def settings_of(self, account: Account, hedges: Sequence[Hedge]) -> Settings:
        """All of an account's settings. `hedges` are its own, or those of a group's accounts.

        Its hours are its own, or else those that its hedges and members share; with none of those,
        the defaults. Where they differ, it runs round the clock.
        """
        table = dict(self.defaults)
        for hedge in [] if account.is_group else reversed(hedges):
            multipliers = table.get("multipliers", {}) | hedge.settings.get("multipliers", {})
            table |= _picked(hedge.settings, _MARKET) | {"multipliers": multipliers}
        members = self.members_of(account)
        stated: dict[str | None, Any] = {m.name: _picked(m.settings, HOURS) for m in members}
        # A hedge that states no hours runs round the clock, which differs from any that are stated.
        hours = [_picked(each.settings, HOURS) for each in hedges if not stated.get(each.account)]
        hedged = {hedge.account for hedge in hedges}
        usual = _picked(self.defaults, HOURS)
        hours += [own or usual for name, own in stated.items() if own or name not in hedged]
        if account.settings.keys() & {"session", "calendar"}:
            hours = [_picked(table, ["timezone"] if "session" in account.settings else [])]
        if hours:
            shared = hours[0] if all(each == hours[0] for each in hours) else {}
            table = {key: value for key, value in table.items() if key not in HOURS} | shared
        own = dict(account.settings)
        for key in own.keys() & table.keys() & {"severity", "multipliers"}:
            own[key] = table[key] | own[key]
        with o.located(f"account {account.name!r}"):
            return Settings(**table | own, account=account.name)

    def members_of(self, group: Account) -> list[Account]:
        """A group's accounts, with those of its groups in their place; of "*", those listed."""
        if group.of == (EVERY,):
            return [account for account in self.accounts if not account.is_group]
        by_name = {account.name: account for account in self.accounts} if group.of else {}
        members = (by_name.get(name) or Account(name) for name in group.of)
        return [each for m in members for each in (self.members_of(m) if m.is_group else [m])]

    def check(self, hedges: Sequence[Hedge]) -> None:
        """Refuse what contradicts itself or the hedges."""
        self._check_groups(hedges)
        self.terms.check()
        for account in self.accounts:
            schedule_for(self.settings_of(account, ()))
        rates = self.rates
        for symbol, terms in self.contracts.items():
            if terms.get("currency", self.base) not in rates:
                currency = terms["currency"]
                raise ConfigError(
                    f"{symbol} is in {currency}, which has no rate: in [currencies], give the "
                    f'symbol that carries it, such as {currency} = "{currency}{self.base}", or '
                    f"make it the base in place of {self.base}"
                )
        for hedge in hedges:
            if self.contracts:
                self._check_terms(hedge)
            if self.takes_model_delta(hedge):
                self._check_model_delta(hedge)

    def _check_model_delta(self, hedge: Hedge) -> None:
        given = {symbol for symbol, delta in hedge.deltas.items() if delta == MODEL_DELTA}
        if not given <= set(self.underlyings_of(hedge.weights)):
            raise ConfigError(
                f"hedge {hedge.name!r}: delta = 'model' is a delta in "
                f"{listing(self.underlyings_of(hedge.weights))}, not in {listing(sorted(given))}: "
                "hedge with the former, or make the latter the 'underlying' in [contracts]"
            )

    def _check_groups(self, hedges: Sequence[Hedge]) -> None:
        by_name: dict[str, Account] = {}
        for account in self.accounts:
            if by_name.setdefault(account.name, account) is not account:
                raise ConfigError(f"two accounts have name = {account.name!r}; keep one")
        groups = {name: account for name, account in by_name.items() if account.is_group}
        for hedge in hedges:
            if hedge.account in groups:
                raise ConfigError(
                    f"hedge {hedge.name!r}: account = {hedge.account!r} is a group, which has no "
                    "fills of its own: name one of its accounts"
                )
        for group in groups.values():
            seen, names = {group.name}, list(group.of)
            while names:
                name = names.pop()
                if name in seen or (name == EVERY and len(seen) > 1):
                    raise ConfigError(f"the group {group.name!r} would count {name!r} twice")
                seen.add(name)
                names += groups[name].of if name in groups else ()

    def _check_terms(self, hedge: Hedge) -> None:
        stated = hedge.settings.get("multipliers", {})
        for symbol in [*hedge.instruments, *hedge.weights]:
            contract = self.contract(symbol)
            if contract.multiplier and stated.get(symbol) not in (None, contract.multiplier):
                raise ConfigError(
                    f"hedge {hedge.name!r} gives {symbol} a multiplier of {stated[symbol]:g}, but "
                    f"[contracts] gives {contract.multiplier:g}: keep one"
                )
        inverse = [symbol for symbol in hedge.weights if self.contract(symbol).kind == "inverse"]
        if inverse and "quantity" in hedge.settings:
            raise ConfigError(
                f"hedge {hedge.name!r}: the exposure of {listing(inverse)}, which is inverse, "
                "depends on the prices paid: give an 'account' in place of 'quantity'"
            )


def _picked(table: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}
