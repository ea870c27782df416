"""HTML that is safe by construction: every plain string is escaped on its way in.

A badge has a sign and a word for each state, so that colour is never the only signal.
"""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from urllib.parse import urlencode

from streamanova.model.messages import Figure
from streamanova.model.text import printable

SIGNS = {
    "critical": "◆",
    "warning": "▲",
    "unwatched": "○",
    "unknown": "?",
    "good": "✓",
    "unfinished": "◔",
    "info": "●",
}


class Html(str):
    """Finished markup. Only this module makes it from text."""

    __slots__ = ()


Content = str | None | Iterable["Content"]


def join(*content: Content) -> Html:
    return Html("".join(map(_flatten, content)))


def tag(name: str, /, *content: Content, **attributes: str | None) -> Html:
    """An element. `css` is its class, and an underscore in an attribute's name is a hyphen."""
    written = "".join(
        f' {"class" if key == "css" else key.replace("_", "-")}="{escape(printable(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{written}>{join(*content)}</{name}>")


def table(
    columns: Sequence[tuple[str, str]], rows: Iterable[Sequence[Content]], css: str | None = None
) -> Html:
    """A table whose `columns` are each a heading and a class.

    A row with fewer cells gives its last one the rest. On a phone, a figure shows its heading.
    """

    def cells(row: Sequence[Content]) -> Iterator[Html]:
        for place, (content, (title, kind)) in enumerate(zip(row, columns, strict=False), 1):
            if place == len(row) < len(columns):
                yield tag("td", content, colspan=str(len(columns) - place + 1), css="words")
            else:
                label = title if kind in ("number", "labelled") else None
                yield tag("td", content, css=kind or None, data_label=label)

    head = (tag("th", title, scope="col", css=kind or None) for title, kind in columns)
    body = (tag("tr", cells(row)) for row in rows)
    return tag("table", tag("thead", tag("tr", head)), tag("tbody", body), css=css)


def card(title: str, *content: Content) -> Html:
    return tag("div", tag("h3", title), *content, css="card")


def answers(pairs: Iterable[tuple[str, Content]]) -> Html:
    """Titles beside their texts. One with no text is left out."""
    rows = ((tag("dt", title), tag("dd", text)) for title, text in pairs if text)
    return tag("dl", rows, css="answers")


def fold(summary: Content, *content: Content, css: str | None = None) -> Html:
    """What shows only after a click."""
    return tag("details", tag("summary", summary), *content, css=css)


def aside(*content: Content) -> Html:
    return tag("p", *content, css="muted")


def _flatten(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return escape(printable(content), quote=False)
    return "" if content is None else join(*content)


def badge(state: str, label: str | None = None, title: str | None = None) -> Html:
    """A health or a severity."""
    sign = tag("span", SIGNS[state], aria_hidden="true")
    return tag(
        "span", sign, " ", state if label is None else label, css=f"badge {state}", title=title
    )


def plain_badge(label: str, title: str | None = None) -> Html:
    """A fact that is neither good nor bad."""
    return tag("span", label, css="badge plain", title=title)


def link(text: Content, **settings: str) -> Html:
    """A link to the dashboard's address with these settings changed."""
    return tag("a", text, href="#" + urlencode(settings))


def meter(
    value: Figure, full: Figure, state: str = "unknown", title: str | None = None
) -> Html | None:
    """A bar of `value` as a share of `full`, to stand beside the figure."""
    if value is None or not full:
        return None
    filled = tag("span", style=f"width:{min(max(100 * value / full, 0), 100):.0f}%")
    return tag("span", filled, css=f"meter {state}", aria_hidden="true", title=title)
