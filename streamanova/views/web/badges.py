"""The smallest pieces of a page. Each state has a sign and a word, so colour is never alone."""

from urllib.parse import urlencode

from streamanova.model.messages import Figure
from streamanova.views.standing import Standing, finding, is_closed
from streamanova.views.web.markup import Content, Html, join, tag

SIGNS = {
    "critical": "◆",
    "warning": "▲",
    "unwatched": "○",
    "unknown": "?",
    "good": "✓",
    "info": "●",
}


def badge(state: str, label: str | None = None, title: str | None = None) -> Html:
    """A health or a severity."""
    sign = tag("span", SIGNS[state], aria_hidden="true")
    return tag(
        "span", sign, " ", state if label is None else label, css=f"badge {state}", title=title
    )


def plain_badge(label: str, title: str | None = None) -> Html:
    """A fact that is neither good nor bad."""
    return tag("span", label, css="badge plain", title=title)


def standing_badges(standing: Standing) -> Html:
    """Its health, and then what health does not say."""
    e = standing.estimate
    words = ["closed"] * is_closed(e) + [finding(e)] * (finding(e) == "stale")
    return join(badge(standing.label), ((" ", plain_badge(word)) for word in words))


def link(text: Content, **settings: str) -> Html:
    """To the dashboard's address with these settings changed."""
    return tag("a", text, href="#" + urlencode(settings))


def meter(value: Figure, full: Figure, state: str = "unknown") -> Html | None:
    """A bar of `value` as a share of `full`, to stand beside the figure."""
    if value is None or not full:
        return None
    filled = tag("span", style=f"width:{min(max(100 * value / full, 0), 100):.0f}%")
    return tag("span", filled, css=f"meter {state}", aria_hidden="true")
