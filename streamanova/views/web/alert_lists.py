"""Alerts as lines and as tables. Those of one cause are one line."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

from streamanova.config.settings import SEVERITIES
from streamanova.model.actions import action_on
from streamanova.model.messages import Action
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, gravest_first, headline, latest_first
from streamanova.views.web.markup import (
    Content,
    Html,
    aside,
    badge,
    join,
    link,
    plain_badge,
    table,
    tag,
)

_OLD = timedelta(minutes=5)  # from this age, a message is marked as holding old figures

AlertGroup = Sequence[Episode]


@dataclass(frozen=True)
class AlertWriter:
    """`now` is the feed's clock. `live` adds the dashboard's links and buttons."""

    zone: tzinfo
    now: datetime | None = None
    actions: Sequence[Action] = ()
    live: bool = False
    acks: Mapping[str, Action] = field(default_factory=dict)  # by the alert's id

    def line(self, group: AlertGroup) -> Html:
        """What is wrong, since when, and why."""
        first = group[0]
        alert = first.fired
        if first.ended:
            began = min(episode.fired.since for episode in group)
            end = self._end(_last(group)).removeprefix("at ")
            when = f"{f.moment(began, self.zone, self.now)} until {end}"
        else:
            when = f"since {f.since(alert.since, self.zone, self.now)}"
        name_account = alert.account and not alert.hedge and alert.account not in alert.message
        own_words = len(group) == 1 or not alert.group
        if own_words and self.now is not None and self.now - alert.since > _OLD:
            when += ". At the time"
        return tag(
            "p",
            badge(alert.severity, w.kind(alert) + _repeat_count(group)),
            tag("span", f" {when}: ", css="muted"),
            f"{alert.account}: " if name_account else None,
            alert.message if own_words else self._words(group),
            self._action_controls(group),
        )

    def table(self, episodes: Iterable[Episode], most: int) -> Html:
        """A table of one hedge's alerts, the open ones first."""
        return self.table_of([[episode] for episode in latest_first(episodes)], most)

    def table_of(self, groups: Sequence[AlertGroup], most: int, *, named: bool = False) -> Html:
        """If not all fit, the ended ones of least severity are left out and counted."""
        by_need = sorted(
            groups, key=lambda n: (bool(n[0].ended), -SEVERITIES.index(n[0].fired.severity))
        )
        kept = set(map(id, by_need[:most]))
        columns = [("Alert", "tight"), ("About", "name")] if named else [("Alert", "tight")]
        columns += [("Fired", "labelled"), ("Ended", "labelled"), ("What it said", "words")]
        rest = Counter(episode.fired.severity for n in by_need[most:] for episode in n)
        left_out = ", ".join(f"{count:,} {severity}" for severity, count in rest.items())
        return join(
            table(columns, (self._row(n, named) for n in groups if id(n) in kept)),
            aside(f"{f.count(rest.total(), 'more alert')} left out: {left_out}.") if rest else None,
        )

    def is_muted(self, episode: Episode) -> bool:
        if episode.ended or not self.live:
            return episode.fired.muted
        action = action_on(episode.fired, self.actions)
        return action is not None and action.what == "mute"

    def _row(self, group: AlertGroup, named: bool) -> list[Content]:
        alert = group[0].fired
        began = min(episode.fired.since for episode in group)
        last = _last(group)
        return [
            badge(alert.severity, f"{alert.severity}: {w.kind(alert)}{_repeat_count(group)}"),
            *([self._hedges(group)] if named else []),
            f.moment(began, self.zone, self.now),
            self._end(last) if last.ended else tag("strong", "still firing"),
            (self._words(group), self._action_controls(group)),
        ]

    def _end(self, episode: Episode) -> str:
        assert episode.ended
        if episode.state == "session_end":
            return "at the close"
        return f.moment(episode.ended.time, self.zone, episode.fired.since)

    def _hedges(self, group: AlertGroup) -> Content:
        names = list(dict.fromkeys(episode.fired.hedge for episode in group))
        if len(names) > 1:
            return f.count(len(names), "hedge")
        if not names[0]:
            account = group[0].fired.account
            return (
                link(account, account=account) if account and self.live else account or "the book"
            )
        return link(names[0], hedge=names[0]) if self.live else names[0]

    def _words(self, group: AlertGroup) -> Content:
        cause = group[0].fired.group
        if self.live and cause and len(group) > 1:
            return link(headline(group), view="alerts", hedge="", account="", about=cause)
        return headline(group)

    def ack_of(self, group: AlertGroup) -> Action | None:
        """A group counts as acknowledged only when all its alerts are."""
        acks = [self.acks.get(episode.fired.id) for episode in group]
        return acks[0] if all(acks) else None

    def _action_controls(self, group: AlertGroup) -> Content:
        """Who has acknowledged or muted it, and a button for what has not been done."""
        alert, ack = group[0].fired, self.ack_of(group)
        seen = plain_badge(w.describe_action(ack, self.zone)) if ack else None
        if group[0].ended or not self.live:
            return " ", seen, " ", plain_badge("muted") if alert.muted else None
        muted = all(map(self.is_muted, group))
        mute = action_on(alert, self.actions) if muted else None
        whole_group = bool(alert.group and len(group) > 1)

        def button(label: str, what: str) -> Html:
            return tag(
                "button",
                label,
                type="button",
                css="act",
                data_what=what,
                data_alert=None if whole_group else alert.id,
                data_hedge=None if whole_group else alert.hedge or alert.account,
                data_group=alert.group,
                data_kind=alert.kind,
                data_words=headline(group),
            )

        return (
            " ",
            seen or button("Acknowledge…", "ack"),
            " ",
            plain_badge(w.describe_action(mute, self.zone)) if mute else button("Mute…", "mute"),
        )


def _repeat_count(group: AlertGroup) -> str:
    """How often it happened: to the hedge with most, if there are several."""
    times = Counter[str]()
    for episode in group:
        times[episode.fired.hedge] += episode.times
    return f" ×{max(times.values()):,}" if max(times.values()) > 1 else ""


def _last(group: AlertGroup) -> Episode:
    return max(group, key=lambda episode: (episode.ended or episode.fired).time)


def alert_badges(episodes: Iterable[Episode]) -> Html:
    """One for each kind, with its count."""
    counts = Counter((e.fired.severity, w.kind(e.fired)) for e in gravest_first(episodes))
    return join(
        (badge(severity, kind + (f" ×{count:,}" if count > 1 else "")), " ")
        for (severity, kind), count in counts.items()
    )
