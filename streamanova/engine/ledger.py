"""The rules of the ledger's tables: which accounts, lines and quotes there are, and their terms."""

import dataclasses
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.adjustments import Step, steps_of
from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Schedule, schedule_for, zone_of
from streamanova.config.settings import Settings
from streamanova.engine.options import Chains
from streamanova.engine.rest import NO_SYMBOL, is_symbol
from streamanova.engine.tables import ChannelKey, Table, Tables, channel_key, leap_of, nanoseconds
from streamanova.engine.wiring import (
    contract_rules,
    loss_from_rule,
    multiplier_in,
    normal_quantile,
)
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.clean.channel import POSITIVE
from streamanova.kernels.ledger.tables import ACCOUNT, HOURS, LINE, MEMBER, QUOTE
from streamanova.model.errors import ConfigError
from streamanova.model.limits import EVERY

TABLES = {"quotes": QUOTE, "lines": LINE, "accounts": ACCOUNT, "members": MEMBER}


def _blank_rows() -> dict[str, Table]:
    rows = {name: np.zeros(1, kind) for name, kind in (TABLES | {"ledger_hours": HOURS}).items()}
    quote, line = rows["quotes"], rows["lines"]
    quote["price"] = line["mark"] = line["rate"] = math.nan
    line["fill_price"] = line["priced_at"] = line["pnl"] = math.nan
    quote["time"] = quote["changed_at"] = quote["went_back_to"] = quote["fast_until"] = NEVER
    return rows


_BLANK = _blank_rows()


class Known(NamedTuple):
    """The accounts and lines of an earlier book. Their order is kept, so that sums are the same."""

    accounts: Sequence[str] = ()
    lines: Sequence[Sequence[str]] = ()


def cash_in(currency: str) -> str:
    """What stands for the symbol of a line that has only payments in that currency."""
    return NO_SYMBOL + currency


class Ledger:
    """Adds rows as accounts and symbols are heard of. Only kernels change what is in them."""

    def __init__(
        self,
        tables: Tables,
        config: LedgerConfig,
        hedges: Sequence[Hedge],
        settings: Sequence[Settings],
        known: Known,
    ) -> None:
        self.config, self._tables, self._rates = config, tables, config.rates
        self.header = tables.header["ledger"]
        self.header["clock"] = self.header["sampled_for"] = self.header["clock_at_timer"] = NEVER
        for name, blank in _BLANK.items():
            tables.add(name, np.zeros(0, blank.dtype))
        self.accounts: dict[str, int] = {}  # groups too
        self.settings: dict[str, Settings] = {}
        self.lines: list[tuple[str, str]] = []
        self.lines_of: dict[str, dict[str, int]] = {}  # by account, then by symbol
        self.members: dict[str, dict[str, int]] = {}  # by group, then by account
        self.adjustable: set[int] = set()  # the lines with a declared roll, split or dividend
        self.quotes: dict[ChannelKey, int] = {}
        self.quote_symbols: list[str] = []
        self.chains = Chains(tables, config, self._quote_for)
        self.hedges_of: dict[str, list[int]] = {}  # by account
        self.holders: dict[tuple[str, str], list[int]] = {}  # the hedges of each line
        self._hedges, self._hedge_settings = hedges, settings
        self._schedules: dict[Schedule, int] = {}
        self._configured = {account.name: account for account in config.accounts}
        self._multipliers = _agreed_multipliers(config, hedges, settings)
        for index, hedge in enumerate(hedges):
            if hedge.account is not None:
                self.hedges_of.setdefault(hedge.account, []).append(index)
                for symbol in filter(is_symbol, [*hedge.instruments, *hedge.weights]):
                    self.holders.setdefault((hedge.account, symbol), []).append(index)
        self._add_groups(known)
        self._rate_settings = config.settings_of(Account("unlisted"), hedges[:1])
        for symbol in config.rate_symbols:  # so that a rate is known by the first fill
            self._quote_for(channel_key(symbol, self._rate_settings, POSITIVE))
        for name in [*known.accounts, *self._configured, *self.hedges_of]:
            self.account_for(name)
        for account, symbol in [*known.lines, *self.holders]:
            self.line_for(account, symbol)

    def _add_groups(self, known: Known) -> None:
        groups = {name: each for name, each in self._configured.items() if each.is_group}
        for account, symbol in known.lines:
            if account in groups:
                raise ConfigError(f"{account!r} has had fills, so a group needs another name")
            if not is_symbol(symbol) and (code := symbol[1:]) not in self._rates:
                raise ConfigError(f"{account!r} has payments in {code}: keep it in [currencies]")
        if not any(group.of == (EVERY,) for group in groups.values()):
            groups[EVERY] = Account("all accounts", of=EVERY)
        self.groups, self._listed = groups, {}
        for name, group in groups.items():
            self._listed[name] = {member.name for member in self.config.members_of(group)}
            self.members[name] = {}
            own = [a for a in self.hedges_of if self._is_member(name, a)]
            self._add_account(name, group, [i for a in own for i in self.hedges_of[a]])
        for group in groups.values():
            for member in self.config.members_of(group) if group.of != (EVERY,) else ():
                self._configured.setdefault(member.name, member)

    def _is_member(self, group: str, account: str) -> bool:
        return self.groups[group].of == (EVERY,) or account in self._listed[group]

    def has_limit(self, account: str) -> bool:
        """Whether it, or a group that it is in, has a `loss_limit` or a `budget`."""
        groups = [group for group, members in self.members.items() if account in members]
        owners = (self.settings[name] for name in [account, *groups])
        return any(own.loss_limit or own.budget for own in owners)

    def can_hold(self, account: str, symbol: str) -> bool:
        """False for a saved line that this configuration has no place for."""
        has_rate = is_symbol(symbol) or symbol.removeprefix(NO_SYMBOL) in self._rates
        return has_rate and account not in self.groups

    def account_for(self, name: str) -> int:
        """The index of an account, which is added if it is new."""
        if name not in self.accounts:
            account = self._configured.get(name) or Account("unlisted")
            index = self._add_account(name, account, self.hedges_of.get(name, []))
            self.lines_of[name] = {}
            for group in self.groups:
                if self._is_member(group, name):
                    self.members[group][name] = self._add_member(self.accounts[group], index)
        return self.accounts[name]

    def _add_account(self, name: str, account: Account, hedges: Iterable[int]) -> int:
        own = self.config.settings_of(account, [self._hedges[index] for index in hedges])
        index = self.accounts[name] = self._append("accounts")
        self.settings[name] = own
        self._tables["accounts"]["rules"][index] = (
            *(-1, -1, -1, self._hours_for(own), loss_from_rule(own), nanoseconds(own.max_gap)),
            account.is_group,
            *(own.budget or math.nan, own.loss_limit or math.nan),
            *(1 - own.confidence, normal_quantile(own.confidence)),
        )
        return index

    def _add_member(self, group: int, account: int) -> int:
        index, rules = self._append("members"), self._tables["accounts"]["rules"]
        chains = rules["first_member"][group], rules["first_group"][account]
        self._tables["members"]["rules"][index] = (group, account, *chains)
        rules["first_member"][group] = rules["first_group"][account] = index
        return index

    def settings_for(self, account: str, symbol: str) -> Settings:
        """How a line's ticks are read: as its hedge reads them, or else as its account says."""
        holders = self.holders.get((account, symbol))
        return self._hedge_settings[holders[0]] if holders else self.settings[account]

    def stated_multiplier(self, account: str, symbol: str) -> float | None:
        """None if no contract, hedge or account says what it is."""
        stated = self.config.contract(symbol).multiplier
        for index in self.holders.get((account, symbol), ()):
            hedge, own = self._hedges[index], self._hedge_settings[index]
            if not hedge.takes_rest or symbol in hedge.instruments:
                return multiplier_in(self.config, hedge, own, symbol)
            stated = stated or own.multipliers.get(symbol)
        own = self.settings[account]
        stated = stated or own.multipliers.get(symbol) or self._multipliers.get(symbol)
        return stated or self.config.terms.usual_multiplier(symbol)

    def line_for(self, account: str, symbol: str) -> int:
        """The index of a line, which is added if it is new."""
        owner = self.account_for(account)
        if symbol in self.lines_of[account]:
            return self.lines_of[account][symbol]
        own, quote, rate_quote = self.settings_for(account, symbol), -1, -1
        if is_symbol(symbol):
            rate = self.config.rate_of(symbol)
            quote = self.chains.quote_for(symbol, own)
        else:
            rate = self._rates[symbol.removeprefix(NO_SYMBOL)]
        if rate.symbol:
            rate_quote = self._quote_for(channel_key(rate.symbol, self._rate_settings, POSITIVE))
        index = self.lines_of[account][symbol] = self._append("lines")
        self.lines.append((account, symbol))
        terms = contract_rules(self.config, symbol, self.stated_multiplier(account, symbol) or 1.0)
        line = self._tables["lines"][index]
        line["contract"] = terms
        line["rules"] = (
            *(quote, self._push("accounts", owner, "first_line", index), rate_quote),
            *(rate.fixed, rate.is_inverted, nanoseconds(own.max_gap), owner, self._hours_for(own)),
            self._push("quotes", quote, "first_line", index),
            self._push("quotes", rate_quote, "first_converted", index),
            *(-1, terms, FAR),
        )
        line["options"]["rules"]["unit"] = terms
        if underlying := self.config.contract(symbol).underlying:
            self._tables["accounts"]["options"]["rules"]["has_options"][owner] = True
            multiplier = self.stated_multiplier(account, underlying) or 1.0
            line["options"]["rules"]["unit"] = contract_rules(self.config, underlying, multiplier)
        if own.adjustments and self.steps_after(index, NEVER):
            self.adjustable.add(index)
            self.plan_adjustment(index)
        return index

    def _push(self, table: str, owner: int, field: str, index: int) -> int:
        """Put a line at the head of a chain, and return the line that was there."""
        if owner < 0:
            return -1
        if table == "quotes":
            self._tables[table]["fast_until"][owner] = NEVER
        heads = self._tables[table]["rules"][field]
        following, heads[owner] = int(heads[owner]), index
        return following

    def _quote_for(self, key: ChannelKey) -> int:
        if key not in self.quotes:
            channel = self._tables.channel_for(key)
            index = self.quotes[key] = self._append("quotes")
            self.quote_symbols.append(key.symbol)
            self._tables["quotes"]["rules"][index] = channel, -1, -1
            self._tables.connect_quote(channel, index)
        return self.quotes[key]

    def _hours_for(self, settings: Settings) -> int:
        rules, schedule = self.header["rules"], schedule_for(settings)
        rules["leap"] = max(rules["leap"], leap_of(settings))
        if schedule not in self._schedules:
            self._schedules[schedule] = self._append("ledger_hours")
            rules["hours_until"] = NEVER
        return self._schedules[schedule]

    def _append(self, name: str) -> int:
        index = self._tables.append(name, _BLANK[name])
        if name in ("accounts", "quotes", "lines"):
            self.header["rules"][name] = index + 1
        return index

    def set_hours(self, time: int) -> None:
        """Give each schedule its session at that time, and say for how long those hold."""
        since, until = max(time - int(self.header["rules"]["leap"]), 0), FAR
        for schedule, index in self._schedules.items():
            session = self._tables["ledger_hours"][index] = schedule(time)
            if session.opens <= time:
                since, until = max(since, session.opens), min(until, session.closes)
            else:
                since = since if schedule(since) == session else time
                until = min(until, session.opens)
        self.header["rules"]["hours_from"], self.header["rules"]["hours_until"] = since, until

    def steps_after(self, index: int, time: int) -> list[Step]:
        """The declared adjustments of a line's symbol that are later than that."""
        account, symbol = self.lines[index]
        own = self.settings_for(account, symbol)
        steps = steps_of(own.adjustments, symbol, zone_of(own))
        return steps[bisect_right(steps, time, key=lambda step: step.time) :]

    def plan_adjustment(self, index: int) -> None:
        """Give a line its next adjustment. One that is declared too late is passed over."""
        line = self._tables["lines"][index]
        since = max(line["adjusted_until"], line["session"]["period"]["last_tick"])
        if line["follows"]:
            since = max(since, self._tables["quotes"]["time"][line["rules"]["quote"]])
        later = self.steps_after(index, int(since))
        line["rules"]["next_adjustment"] = later[0].time if later else FAR

    def restated(self, index: int, time: int, quantity: float, price: float) -> tuple[float, float]:
        """A trade of that time, in the terms of the adjustments that its line has had since."""
        until = self._tables["lines"]["adjusted_until"][index]
        for step in self.steps_after(index, time):
            if step.time <= until:
                quantity /= step.factor if step.is_split else 1.0
                price = price * step.factor + step.amount
        return quantity, price

    def price_of(self, index: int) -> float | None:
        """The price at which a line is valued now."""
        line: Any = self._tables["lines"][index]
        quotes = self._tables["quotes"]
        price = float(quotes["price"][line["rules"]["quote"]] if line["follows"] else line["mark"])
        return None if math.isnan(price) else price


def with_agreed_multipliers(config: LedgerConfig, hedges: Sequence[Hedge]) -> LedgerConfig:
    """For a monitor that has only some of these hedges, so that it values accounts as all would."""
    agreed = _agreed_multipliers(config, hedges, [hedge.resolve() for hedge in hedges])
    multipliers = agreed | config.defaults.get("multipliers", {})
    defaults = {**config.defaults, "multipliers": multipliers} if agreed else config.defaults
    return dataclasses.replace(config, defaults=defaults)


def _agreed_multipliers(
    config: LedgerConfig, hedges: Sequence[Hedge], settings: Sequence[Settings]
) -> dict[str, float]:
    """Those that hedges state and agree on, for an account that holds the symbol in none."""
    found: dict[str, set[float]] = {}
    for hedge, own in zip(hedges, settings, strict=True):
        if own.multipliers or own.target_multiplier != 1 or own.instrument_multiplier != 1:
            for symbol in [*hedge.instruments, *hedge.weights, *own.multipliers]:
                if symbol in own.multipliers or symbol in hedge.instruments or not hedge.takes_rest:
                    found.setdefault(symbol, set()).add(multiplier_in(config, hedge, own, symbol))
    stated = {symbol: values - {1.0} for symbol, values in found.items()}
    return {symbol: min(values) for symbol, values in stated.items() if len(values) == 1}
