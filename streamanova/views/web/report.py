"""The report: one page that needs no server and no network. Its size has a bound."""

import base64
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from streamanova import __version__
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views.outcome import Outcome
from streamanova.views.reviews import reviews
from streamanova.views.web.assets import plotly_script, policy, static_text
from streamanova.views.web.markup import tag
from streamanova.views.web.report_overview import glossary, overview
from streamanova.views.web.report_sections import allot, section


def write_report(result: Outcome, path: str | Path, sources: Sequence[str] = ()) -> None:
    """Write the page. `sources` names the inputs. A file at `path` is replaced only when whole."""
    page = _page(result, sources).encode()
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # such as /dev/stdout
            target.write_bytes(page)
            return
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(page)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


def _page(result: Outcome, sources: Sequence[str]) -> str:
    book = reviews(result)
    room = allot(book)
    scripts = [
        static_text("theme.js"),
        plotly_script().read_text(encoding="utf-8"),
        static_text("charts.js"),
        static_text("report.js"),
    ]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    rules = policy(f"script-src {allowed}", "style-src 'unsafe-inline'", "form-action 'none'")
    header = tag(
        "header",
        tag("span", "streamanova", css="brand"),
        tag("span", f"version {__version__}", css="muted"),
        tag("button", "Theme", id="theme", type="button"),
        css="top",
    )
    main = tag(
        "main",
        overview(book, result, sources, room),
        (section(review, number, room) for number, review in enumerate(book[: room.hedges], 1)),
        glossary(),
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{rules}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", f"Hedge report: {listing((review.name for review in book), 3)}"),
            f"<style>{static_text('base.css')}</style>\n</head>\n<body>",
            header,
            main,
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )
