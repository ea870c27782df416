"""Alerts from their firing to their end, and their grouping by cause."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from streamanova.config.settings import SEVERITIES
from streamanova.model.groups import headline as group_headline
from streamanova.model.messages import Alert

EpisodeState = Literal["firing", "recovered", "session_end"]


class Episode(NamedTuple):
    """One alert's firing and end. If the firing message was missed, `fired` is the end too."""

    fired: Alert
    ended: Alert | None = None

    @property
    def state(self) -> EpisodeState:
        return "firing" if self.ended is None else self.ended.reason or "recovered"

    @property
    def times(self) -> int:
        """How often it recurred: a thin leg that keeps going stale is one episode."""
        return int((self.ended or self.fired).evidence.get("times", 1))

    def seconds(self, now: datetime | None) -> float:
        end = self.ended.time if self.ended else now or self.fired.since
        return max((end - self.fired.since).total_seconds(), 0.0)


def episodes_of(messages: Iterable[Alert]) -> list[Episode]:
    by_id: dict[str, Episode] = {}
    for message in messages:
        by_id[message.id] = with_message(by_id.get(message.id), message)
    return list(by_id.values())


def with_message(known: Episode | None, message: Alert) -> Episode:
    """Update an episode with a message. Messages may come twice, and in either order."""
    if message.state == "firing":
        return Episode(message, known.ended if known else None)
    return Episode(known.fired if known else message, message)


def gravest_first(episodes: Iterable[Episode]) -> list[Episode]:
    """By severity, then those that never recovered, then the oldest: it is likely the cause."""

    def rank(episode: Episode) -> tuple[int, bool, datetime, str]:
        alert = episode.fired
        return (
            -SEVERITIES.index(alert.severity),
            episode.state == "recovered",
            alert.since,
            alert.id,
        )

    return sorted(episodes, key=rank)


def causes_among(episodes: Iterable[Episode]) -> list[Episode]:
    """The episodes above `info`, gravest first."""
    return gravest_first(each for each in episodes if each.fired.severity != "info")


def latest_first(episodes: Iterable[Episode]) -> list[Episode]:
    """Those that are firing, gravest first, and then the others from the latest back."""
    episodes = list(episodes)
    ended = [episode for episode in episodes if episode.ended]
    ended.sort(key=lambda episode: (episode.fired.since, episode.fired.id), reverse=True)
    return gravest_first(episode for episode in episodes if not episode.ended) + ended


def by_cause(episodes: Iterable[Episode], *, repeats: bool = False) -> list[list[Episode]]:
    """Group episodes by cause, in order of first appearance. Firing and ended ones stay apart.

    Ended ones are gathered by day. With `repeats` they are gathered over all days, and so are one
    hedge's alerts of one kind.
    """
    groups: dict[object, list[Episode]] = {}
    for episode in episodes:
        alert = episode.fired
        cause = alert.group or ((alert.subject, alert.kind) if repeats else alert.id)
        day = None if repeats or episode.ended is None else alert.since.date()
        groups.setdefault((cause, episode.ended is None, day), []).append(episode)
    return list(groups.values())


def headline(group: Sequence[Episode]) -> str:
    """A list from `by_cause` in one line: `ETF is silent: 500 hedges`, or its first message."""
    if group[0].fired.group:
        return group_headline([episode.fired for episode in group])
    return group[0].fired.message
