"""The state of an account or a group in one session, its words, and the order of accounts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property

from streamanova.model.kinds import KINDS
from streamanova.model.messages import Statement, owner_of
from streamanova.model.text import listing
from streamanova.views import explain
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, causes_among
from streamanova.views.hedge_state import LABEL_ORDER, shown_health


@dataclass(frozen=True)
class AccountState:
    """A statement with its own alerts. `blind_spot` says why it may no longer be true."""

    statement: Statement
    episodes: Sequence[Episode] = ()
    blind_spot: str | None = None

    @property
    def name(self) -> str:
        return self.statement.title

    @property
    def label(self) -> str:
        return shown_health(self.statement.health, self.blind_spot)

    @cached_property
    def causes(self) -> list[Episode]:
        return causes_among(self.episodes)

    def members_among(self, others: Iterable["AccountState"]) -> list["AccountState"]:
        names = set(self.statement.members)
        return [each for each in others if each.statement.account in names]

    @property
    def rank(self) -> tuple[object, ...]:
        s = self.statement
        at_stake = max(s.risk or 0.0, s.loss or 0.0, -(s.pnl or 0.0))
        return LABEL_ORDER.index(self.label), -at_stake, f.name_order(s.account)


def alerts_by_account(episodes: Iterable[Episode]) -> dict[str, list[Episode]]:
    """The alerts that are about an account itself, and not about one of its hedges."""
    own = defaultdict(list)
    for episode in episodes:
        if account := owner_of(episode.fired).account:
            own[account].append(episode)
    return dict(own)


def firm_first(accounts: Iterable[AccountState]) -> list[AccountState]:
    """The group of most accounts, and then all the others from the worst."""
    ranked = sorted(accounts, key=lambda account: account.rank)
    firm = max(ranked, key=lambda account: len(account.statement.members), default=None)
    return sorted(ranked, key=lambda account: account is not firm)


def account_states(
    statements: Iterable[Statement], episodes: Iterable[Episode], blind_spot: str | None = None
) -> list[AccountState]:
    own = alerts_by_account(episodes)
    return firm_first(AccountState(s, own.get(s.account, ()), blind_spot) for s in statements)


def money(account: AccountState) -> str:
    s = account.statement
    if s.time is None:
        return "Not known."
    parts = [explain.pnl_words(s) or "The P&L is not known.", explain.risk_words(s, s.final)]
    if s.unpriced:
        parts.append(f"Left out for want of a price: {listing(s.unpriced, 6)}.")
    if s.currency:
        parts.append(f"In {s.currency}.")
    return " ".join(filter(None, parts))


def gravest_of_members(account: AccountState, others: Sequence[AccountState]) -> list[Episode]:
    """The alert, if any, from which a group has its health."""
    causes = causes_among(cause for each in account.members_among(others) for cause in each.causes)
    return [cause for cause in causes[:1] if cause.fired.severity == account.label]


def reason(account: AccountState, others: Sequence[AccountState] = (), zone: tzinfo = UTC) -> str:
    s = account.statement
    if account.label == "unwatched" and account.blind_spot:
        return account.blind_spot
    if causes := account.causes or gravest_of_members(account, others):
        alert = causes[0].fired
        named = alert.account in (None, s.account) or str(alert.account) in alert.message
        said = w.dated(alert, zone, s.time)
        return said if named else f"{alert.account}: {said}"
    if s.health_note:
        starts_with_name = s.health_note.split()[0] in (*s.members, *s.positions)
        return (w.sentence if starts_with_name else w.as_sentence)(s.health_note)
    if s.health != "good":
        return f"Its health is {s.health}."
    if s.loss_limit or s.budget:
        return f"{'It stayed' if s.final else 'It is'} within its limits."
    return "It has no limit of its own."


def brief_reason(account: AccountState) -> str:
    if account.causes:
        return w.kind(account.causes[0].fired)
    return "" if account.label == "good" else w.first_clause(reason(account))


def action(account: AccountState, others: Sequence[AccountState] = ()) -> str:
    """The advice of its gravest alert, or of its worst member's. Empty if there is none."""
    members = account.members_among(others)
    for each in account, *members:
        lasting = (cause.fired.kind for cause in each.causes if cause.state != "recovered")
        if advice := next((_advice(kind, each.statement) for kind in lasting if kind in KINDS), ""):
            words = w.as_sentence(advice) if each is account else f"{each.name}: {advice}."
            return " ".join(filter(None, [words, _most_at_stake(each, members)]))
    return ""


def _advice(kind: str, statement: Statement) -> str:
    """Risk accumulates, so a budget's alert may outlast its cause."""
    if kind not in ("over_budget", "budget_ahead"):
        return KINDS[kind].advice
    if statement.positions or statement.members:  # a group's are net, and may hide some
        return "mend any hedge that is off; beyond that, only a cut slows the risk"
    return explain.FLAT


def _most_at_stake(account: AccountState, members: Sequence[AccountState]) -> str:
    """Where a limit that was passed comes from."""
    s, kind = account.statement, account.causes[0].fired.kind
    if kind == "loss_limit":
        own = {member.name: member.statement.pnl or 0.0 for member in members}
        parts = own if s.members else s.pnl_by_symbol
        worst = min(parts, key=parts.__getitem__, default=None)
        if worst and parts[worst] < 0:
            return f"The largest loss this session is in {worst}, {f.number(-parts[worst])}."
    elif s.contributions and "budget" in kind:
        worst = max(s.contributions, key=s.contributions.__getitem__)
        return f"{worst} adds most to the risk, {f.number(s.contributions[worst])}."
    return ""
