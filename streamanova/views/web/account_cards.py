"""What the dashboard and the report show of the firm and its accounts."""

from collections.abc import Callable, Sequence

from streamanova.model.messages import Money, Statement
from streamanova.views import accounts, explain, options
from streamanova.views import formatting as f
from streamanova.views.accounts import AccountState
from streamanova.views.episodes import by_cause
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.markup import Content, Html, answers, aside, badge, card, meter, table

MOST_POSITIONS = 50
_MOST_CAUSES = 2


def account_answers(
    account: AccountState,
    everyone: Sequence[AccountState],
    writer: AlertWriter,
    is_latest: bool = True,
) -> Html:
    """Money, why and what to do. A group with no alert of its own shows its members' gravest."""
    causes = account.causes or accounts.gravest_of_members(account, everyone)
    lines = [writer.line(group) for group in by_cause(causes, repeats=True)[:_MOST_CAUSES]]
    to_do = accounts.action(account, everyone) if is_latest else ""
    texts = accounts.money(account), lines or accounts.reason(account), to_do
    return answers(zip(explain.TITLES, texts, strict=True))


def account_table(
    states: Sequence[AccountState],
    name_cell: Callable[[AccountState], Content] = lambda account: account.name,
    group: AccountState | None = None,
    *,
    dated: bool = False,
    date_cell: Callable[[AccountState], Content] = lambda account: account.statement.session,
) -> Html:
    """A row for each. With a `group`, each member's share of its risk too."""
    shares = group.statement.contributions if group else {}

    def against(value: float | None, limit: float | None, name: str) -> Content:
        tone = "critical" if value and limit and value >= limit else "unknown"
        return meter(value, limit, tone, f"{name} {f.number(limit)}")

    cells: dict[str, Callable[[Statement], tuple[str, Content]]] = {
        "P&L": lambda s: (f.signed(s.pnl), None),
        "Overnight": lambda s: (f.signed(s.overnight_pnl or None), None),
        "Loss limit": lambda s: (f.number(s.loss_limit), against(s.loss, s.loss_limit, "limit")),
        "Risk": lambda s: (f.spread(s.risk), None),
        "Budget": lambda s: (f.number(s.budget), against(s.risk, s.budget, "budget")),
        "Share of the risk": lambda s: (f.number(shares.get(s.account)), None),
    }
    cells = {t: c for t, c in cells.items() if any(c(x.statement)[0] != f.UNKNOWN for x in states)}

    def row(account: AccountState) -> list[Content]:
        s = account.statement
        figures = (cell(s) for cell in cells.values())
        return [
            badge(account.label),
            name_cell(account),
            *([date_cell(account)] if dated else []),
            *(None if text == f.UNKNOWN else (text, bar) for text, bar in figures),
            accounts.brief_reason(account),
        ]

    columns = [("Health", "tight"), ("Account", "name"), *([("Session", "tight")] if dated else [])]
    columns += [*((title, "number") for title in cells), ("Why", "words")]
    return table(columns, map(row, states), "accounts")


def greeks_card(figures: Money | Statement | None) -> Html | None:
    """Of a hedge or an account that has options."""
    if figures is None or not figures.greeks_by_underlying:
        return None
    columns = [("Underlying", "name"), *((name.capitalize(), "number") for name in options.GREEKS)]
    shown = list(figures.greeks_by_underlying.values())[:MOST_POSITIONS]
    rows = ([greeks.underlying, *options.greek_cells(greeks)] for greeks in shown)
    units = "Delta is in the underlying, vega for a point of volatility, and theta for a day."
    causes = options.word_pnl_from(figures)
    return card(
        "Greeks, net",
        table(columns, rows),
        aside(units, " ", options.word_model_marks(figures)),
        aside(f"P&L by cause: {causes}.") if causes else None,
    )


def positions_card(account: AccountState) -> Html | None:
    """What is held and what it has made, the largest gain or loss first."""
    s = account.statement
    symbols = {*(symbol for symbol, held in s.positions.items() if held), *s.pnl_by_symbol}
    if not symbols:
        return None
    ordered = sorted(symbols, key=lambda x: (-abs(s.pnl_by_symbol.get(x, 0.0)), f.name_order(x)))
    columns = [("Symbol", "name"), ("Held", "number")]
    if s.pnl_by_symbol or s.unpriced:
        columns.append(("P&L", "number"))

    def row(symbol: str) -> list[str]:
        pnl = "no price" if symbol in s.unpriced else f.signed(s.pnl_by_symbol.get(symbol))
        return [symbol or "payments", f.signed(s.positions.get(symbol)), pnl][: len(columns)]

    rest = len(ordered) - MOST_POSITIONS
    note = aside(f"{f.count(rest, 'more position')} left out.") if rest > 0 else None
    rows = map(row, ordered[:MOST_POSITIONS])
    return card("Positions", table(columns, rows, "positions"), note)
