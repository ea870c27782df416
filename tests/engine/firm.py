"""A firm whose books are kept by plain cash accounting, beside a monitor that is told the same."""

import pickle
from collections import Counter
from itertools import product

import numpy as np

from streamanova import Account, Hedge, Monitor

OPEN, HOURS, DAY = 1767623400, 3600, 86_400
CONTRACTS = {
    "FUT": {"kind": "future", "multiplier": 50},
    "PARIS": {"currency": "EUR"},
    "DAX": {"kind": "future", "multiplier": 25, "currency": "EUR"},
    "TOKYO": {"currency": "JPY"},
    "PERP": {"kind": "inverse", "multiplier": 100},
}
CURRENCIES = {"base": "USD", "EUR": "EURUSD", "JPY": "1/USDJPY"}
PRICES = {"EURUSD": 1.1, "USDJPY": 150.0, "STOCK": 100.0, "FUT": 5000.0, "PARIS": 60.0}
PRICES |= {"DAX": 18_000.0, "TOKYO": 3000.0, "PERP": 60_000.0}
PRICES |= {f"S{number}": 20.0 + number for number in range(9)}
TRADED = list(PRICES)[2:]
BOOKS = [
    [],
    [Hedge("STOCK", "FUT", account="A")],
    [Hedge("STOCK", "FUT", account="A", name="renamed"), Hedge("PARIS", "DAX", account="B")],
    [Hedge("*", "FUT", account="A"), Hedge("TOKYO", "PERP", account="A")],
    [Hedge("*", ["FUT", "DAX"], account="A"), Hedge("*", "PERP", account="B")],
]


class Firm:
    """With `restarts` off it ignores that act, so two of them should say the same."""

    def __init__(self, book, seed, restarts=True):
        self.random, self.restarts = np.random.default_rng(seed), restarts
        self.monitor = self.new_monitor(book)
        self.prices, self.now, self.day, self.said = dict(PRICES), OPEN, 0, []
        self.fills, self.payments, self.settled = {}, Counter(), Counter()
        self.tick(2)

    def new_monitor(self, book):
        accounts = [Account("FIRM", of="*", loss_limit=3000), Account("B", budget=500)]
        terms = {"accounts": accounts, "contracts": CONTRACTS, "currencies": CURRENCIES}
        return Monitor(book, statements=True, session="14:30-15:30", **terms)

    def choice(self, items):
        return items[self.random.integers(len(items))]

    def rate(self, currency):
        rates = {"EUR": self.prices["EURUSD"], "JPY": 1 / self.prices["USDJPY"]}
        return rates.get(currency, 1.0)

    def tick(self, rows=1):
        for _ in range(rows):
            self.now += 1
            for symbol in self.prices:
                self.prices[symbol] *= 1 + self.choice([-1e-4, 1e-4])
                self.said += self.monitor.tick(symbol, float(self.now), self.prices[symbol])

    def minute(self):
        self.tick(12)
        self.now += 48
        self.tick(2)

    def fill(self, replaces=None):
        account, symbol = self.choice("AAB"), self.choice(TRADED)
        quantity, id = float(self.choice([-7, -2, 2, 5])), f"E{self.random.integers(10**9)}"
        rate = self.rate(CONTRACTS.get(symbol, {}).get("currency"))
        if replaces:
            account, symbol = self.fills[replaces][:2]
            rate = self.fills[replaces][4]
            quantity = self.choice([0.0, quantity])
        price = self.prices[symbol] * self.random.uniform(0.999, 1.001)
        fee = float(self.choice([0, 2.5]))
        self.fills[replaces or id] = account, symbol, quantity, price, rate, fee
        for _ in range(2):
            self.said += self.monitor.fill(
                account, symbol, self.now, quantity, price, id, fee, replaces
            )

    def many_fills(self):
        for _ in range(12):
            self.fill()

    def correct(self):
        if self.fills:
            self.fill(self.choice(list(self.fills)))

    def pay(self):
        account, symbol = self.choice("AB"), self.choice([None, "PERP", "PARIS"])
        currency, id = self.choice([None, "EUR"]), f"P{self.random.integers(10**9)}"
        self.payments[account] += 17 * self.rate(currency)
        for _ in range(2):
            self.said += self.monitor.cash(account, self.now, 17, symbol, id, currency)

    def positions(self):
        for account in "AB":
            for symbol, quantity in self.held(account).items():
                self.said += self.monitor.position(account, symbol, self.now - 0.5, quantity)

    def gap(self):
        self.tick(2)
        self.now += 320
        self.tick(3)

    def night(self):
        self.tick(2)
        self.day += 1
        for line in product("AB", ["DAX", "PERP"]):  # a closed contract's gain is then converted
            if line[1] not in self.held(line[0]):
                gain = self.gain_on(*line)
                self.payments[line[0]] += gain
                self.settled[line] += gain / self.unit_of_gain(line[1])
        if self.random.random() < 0.5:
            self.said += self.monitor.end_session()
            if self.random.random() < 0.5:  # a replay of the next day alone
                holdings = self.monitor.holdings()
                self.monitor = self.new_monitor(self.monitor.hedges)
                if holdings:
                    self.monitor.trade(holdings)
        self.now = OPEN + self.day * DAY
        self.prices = {s: p * self.random.uniform(0.99, 1.01) for s, p in self.prices.items()}
        self.tick(3)

    def restart(self):
        if self.restarts:
            self.monitor = pickle.loads(pickle.dumps(self.monitor))

    def reload(self):
        self.said += self.monitor.reconfigure(self.choice(BOOKS), session="14:30-15:30")

    def held(self, account):
        held = Counter()
        for owner, symbol, quantity, *_ in self.fills.values():
            held[symbol] += quantity if owner == account else 0
        return {symbol: quantity for symbol, quantity in held.items() if quantity}

    def unit_of_gain(self, symbol):
        return self.prices["PERP"] if symbol == "PERP" else self.prices["EURUSD"]

    def gain_on(self, account, symbol):
        """In dollars, before fees, and less what has been converted."""
        total = -self.settled[account, symbol] * self.unit_of_gain(symbol)
        terms, last = CONTRACTS.get(symbol, {}), self.prices[symbol]
        for *line, quantity, price, rate, _ in self.fills.values():
            size, rate_now = quantity * terms.get("multiplier", 1), self.rate(terms.get("currency"))
            if line != [account, symbol]:
                continue
            if terms.get("kind") == "inverse":
                total += size * (1 / price - 1 / last) * last
            elif terms.get("kind") == "future":
                total += size * (last - price) * rate_now
            else:
                total += size * (last * rate_now - price * rate)
        return total

    def gain(self, account):
        fees = sum(fill[-1] for fill in self.fills.values() if fill[0] == account)
        return sum(self.gain_on(account, each) for each in TRADED) + self.payments[account] - fees
