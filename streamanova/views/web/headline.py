"""The top of the book view: the firm, its accounts, and the worst hedge."""

from collections.abc import Sequence

from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.accounts import AccountState
from streamanova.views.episodes import by_cause, causes_among, gravest_first
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState, tally, worst_label
from streamanova.views.service_state import ServiceState
from streamanova.views.web.account_cards import account_answers, account_table
from streamanova.views.web.alert_lists import AlertGroup, AlertWriter, alert_badges
from streamanova.views.web.hedge_cards import explanation
from streamanova.views.web.markup import Html, aside, badge, fold, join, link, plain_badge, tag

MOST_ACCOUNTS = 200
_UNFOLDED_ACCOUNTS = 4
_MOST_GROUPS = 2
_MOST_KINDS = 2  # kinds of alert of the worst hedge; the second is often the cause of the first


def headline(state: ServiceState, writer: AlertWriter) -> Html:
    if not (state.estimates or state.accounts):
        return tag("div", tag("h1", "No hedge to show"), tag("p", _why_empty(state)), css="card")
    if not state.accounts:
        return _worst_hedge(state, writer)
    troubled = state.ranked and state.ranked[0].label != "good"
    return join(_firm(state, writer), _worst_hedge(state, writer) if troubled else None)


def account_link(account: AccountState) -> Html:
    return link(account.name, account=account.statement.account)


def _tone(state: ServiceState, labels: list[str]) -> str:
    """The colour of a card, which is not green while anything on the page is wrong."""
    severities = [each.fired.severity for each in causes_among(state.own_alerts)]
    return worst_label([*labels, *severities, *(["warning"] if state.faults else [])])


def _firm(state: ServiceState, writer: AlertWriter) -> Html:
    firm, *others = state.accounts
    hedges = tally(hedge.label for hedge in state.ranked if hedge.label != "good")
    title = (
        badge(firm.label),
        tag("h1", account_link(firm)),
        plain_badge(f"closed {firm.statement.session}") if firm.statement.final else None,
        (badge(label, f.count(n, f"{label} hedge")) for label, n in hedges),
    )
    first, rest = others[:_UNFOLDED_ACCOUNTS], others[_UNFOLDED_ACCOUNTS:MOST_ACCOUNTS]
    more = f"And {f.count(len(others) - len(first), 'more account')}, none worse"
    if len(others) > MOST_ACCOUNTS:
        more += f"; the worst {len(rest):,} are here"
    tone = _tone(state, [*(each.label for each in state.accounts), *dict(hedges)])
    return tag(
        "div",
        tag("div", title, css="title"),
        account_answers(firm, others, writer),
        account_table(first, account_link, firm) if first else None,
        fold(more, account_table(rest, account_link, firm)) if rest else None,
        css=f"card toned {tone}",
        id="firm",
    )


def _worst_hedge(state: ServiceState, writer: AlertWriter) -> Html:
    worst = state.ranked[0]
    e = worst.estimate
    all_groups = by_cause(gravest_first(each for s in state.ranked for each in s.causes))
    shared = [group for group in all_groups if len({x.fired.hedge for x in group}) > 1]
    kinds = by_cause(worst.causes, repeats=True)
    # An alert that other hedges share is shown as its whole group.
    first = [next((n for n in shared if own[0] in n), own) for own in kinds[:_MOST_KINDS]]
    groups = [group for group in shared if group not in first]
    others = alert_badges(each for own in kinds[_MOST_KINDS:] for each in own)
    tone = _tone(state, [worst.label])
    title = (
        badge(tone),
        tag(
            "h2" if state.accounts else "h1",
            _lead(state, worst),
            link(worst.name, hedge=worst.name),
        ),
        plain_badge(f"closed {e.session or ''}") if is_closed(e) and e.time else None,
        tag("span", w.legs(e), css="muted"),
    )
    return tag(
        "div",
        tag("div", title, css="title"),
        explanation(worst, writer, first, aside("Also ", others) if others else None),
        _other_alerts(groups, writer) if groups else None,
        css=f"card toned {tone}",
    )


def _lead(state: ServiceState, worst: HedgeState) -> str:
    if not (state.connected or state.day):
        return "The service is lost. Worst when last seen: "
    if worst.label == "critical":
        return "Worst: "
    if state.faults and state.blind_spots:
        return "Ticks are not coming. Worst when last seen: "
    if state.faults:
        return "A feed is at fault. Worst hedge: "
    if _tone(state, [worst.label]) != worst.label:
        return "An alert concerns the whole book. Worst hedge: "
    if worst.label == "warning":
        return "Worst: "
    if worst.label != "good":
        alike = sum(hedge.label == worst.label for hedge in state.ranked)
        what = "not watched" if worst.label == "unwatched" else "not known to be good"
        return f"{alike:,} of {f.count(len(state.ranked), 'hedge')} {what}. First: "
    if any(hedge.causes for hedge in state.ranked):  # an alert may come just before its estimate
        return "An alert is firing. First hedge: "
    closed = all(map(is_closed, state.estimates.values()))
    why = "Most at stake" if worst.estimate.money else "Weakest"
    return f"Every hedge {'stayed' if closed else 'is'} within its limits. {why}: "


def _other_alerts(groups: Sequence[AlertGroup], writer: AlertWriter) -> Html:
    rest = len(groups) - _MOST_GROUPS
    more = link(f"And {f.count(rest, 'more group')} of alerts.", view="alerts")
    lines = map(writer.line, groups[:_MOST_GROUPS])
    return tag("div", lines, aside(more) if rest > 0 else None, css="elsewhere")


def _why_empty(state: ServiceState) -> str:
    if state.day:
        return f"{state.day} was not watched: the archive has no session of it."
    if not state.heartbeat:
        return f"Waiting for the service at {state.address}: {state.problem or 'connecting'}"
    if state.heartbeat.hedges:
        return f"Waiting for the first estimates of {f.count(state.heartbeat.hedges, 'hedge')}."
    return (
        "The service is running with an empty book. It is waiting for a [[hedge]] table in its "
        "configuration, and a SIGHUP to read it."
    )
