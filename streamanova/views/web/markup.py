"""HTML that is safe by construction: every plain string is escaped on its way in."""

from collections.abc import Iterable, Sequence
from html import escape

from streamanova.model.text import printable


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


def table(columns: Sequence[tuple[str, str]], rows: Iterable[Sequence[Content]]) -> Html:
    """A table whose `columns` are each a heading and a class."""
    head = (tag("th", title, scope="col", css=css or None) for title, css in columns)
    body = (
        tag("tr", (tag("td", c, css=css or None) for c, (_, css) in zip(row, columns, strict=True)))
        for row in rows
    )
    return tag("table", tag("thead", tag("tr", head)), tag("tbody", body))


def _flatten(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return escape(printable(content), quote=False)
    return "" if content is None else join(*content)
