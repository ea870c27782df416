"""Alerts that share a cause, as one notice. Every view and outlet words a group this way."""

from collections.abc import Iterable, Sequence

from streamanova.model.messages import Alert

# By a group's cause: what is said while it lasts, and when it is over.
_WORDS = {
    "silent": ("{} is silent", "{} is no longer silent"),
    "frozen": ("{} repeats one price", "{} moves again"),
    "late": ("{} is late", "{} is in step again"),
    "clock": ("{} has a wrong clock", "{} has the right time again"),
    "adjusted": ("{} was adjusted", "{} was adjusted again"),
    "calendar": ("the calendar {} runs out", "the calendar {} goes on"),
    "unwatched": ("{} holds what no hedge covers", "{} no longer holds these unwatched"),
    "gap": ("{} had a gap", "{}'s gap is over"),
}


def grouped(alerts: Iterable[Alert]) -> list[list[Alert]]:
    """Split alerts into lists by `group` and state, in order of first appearance.

    An alert without a group is a list of its own.
    """
    groups: dict[object, list[Alert]] = {}
    for place, alert in enumerate(alerts):
        groups.setdefault((alert.group, alert.state) if alert.group else place, []).append(alert)
    return list(groups.values())


def headline(group: Sequence[Alert]) -> str:
    """One line for a list from `grouped`: `ETF is silent: 500 hedges`, or a lone alert's message.

    It holds users' symbols as they are, so escape it as you would a message.
    """
    first = group[0]
    if len(group) == 1:
        return first.message
    cause, _, subject = (first.group or "").partition(":")
    plain = cause.replace("_", " ") + (" of {}" if subject else "")
    firing, over = _WORDS.get(cause, (plain, f"{plain} is over"))
    if first.state == "firing":
        words = firing
    else:
        recovered = all(alert.reason == "recovered" for alert in group)
        words = over if recovered else f"{firing} at the session's end"
    subjects = len({alert.subject for alert in group})
    kinds = " and ".join(dict.fromkeys("hedges" if alert.hedge else "accounts" for alert in group))
    count = f"{subjects:,} {kinds}" if subjects > 1 else f"{len(group):,} alerts of {first.subject}"
    return f"{words.replace('{}', subject)}: {count}"
