"""The dashboard's addresses, and the page that answers each."""

from collections.abc import Awaitable, Callable
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamanova.config.dashboard import DashboardConfig
from streamanova.model.errors import StreamanovaError
from streamanova.views.web.acting import Order, carry_out, why_read_only
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.alerts_page import AlertsQuery, alerts_page
from streamanova.views.web.assets import STATIC, plotly_script, static_text
from streamanova.views.web.book_page import BookQuery, book_page
from streamanova.views.web.connection import connection, feed_tables
from streamanova.views.web.follower import Follower
from streamanova.views.web.headline import headline
from streamanova.views.web.hedge_page import HedgeQuery, hedge_page
from streamanova.views.web.service_state import ServiceState

_MOST_ORDER_BYTES = 16_384

_Page = Callable[[ServiceState, Any, AlertWriter], dict[str, Any]]


def application(follower: Follower, config: DashboardConfig, has_token: bool) -> Starlette:
    pages = _Pages(follower, config, why_read_only(config, has_token))
    script = plotly_script()
    plotly_files = StaticFiles(directory=script.parent, follow_symlink=True)

    async def index(request: Request) -> Response:
        return HTMLResponse(static_text("index.html"))

    async def plotly(request: Request) -> Response:
        return await plotly_files.get_response(script.name, request.scope)

    return Starlette(
        routes=[
            Route("/", index),
            Route("/plotly.min.js", plotly),
            Route("/api/book", pages.endpoint(pages.book, BookQuery)),
            Route("/api/hedge", pages.endpoint(pages.hedge, HedgeQuery)),
            Route("/api/alerts", pages.endpoint(alerts_page, AlertsQuery)),
            Route("/api/act", pages.act, methods=["POST"]),
            Mount("/static", StaticFiles(directory=STATIC, follow_symlink=True)),
        ]
    )


class _Day(msgspec.Struct):
    day: date | None = None


class _Pages:
    def __init__(self, follower: Follower, config: DashboardConfig, read_only: str) -> None:
        self._follower, self._config, self._read_only = follower, config, read_only
        self._zone = ZoneInfo(config.timezone)

    def endpoint(self, page: _Page, query_type: type) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            given = {key: value for key, value in request.query_params.items() if value}
            try:
                query: Any = msgspec.convert(given, query_type, strict=False)
                day = msgspec.convert(given, _Day).day
            except msgspec.ValidationError as error:
                return PlainTextResponse(str(error), 400)
            body = msgspec.json.encode(self._whole(page, query, day), enc_hook=str.__str__)
            return Response(body, 200, {"cache-control": "no-store"}, "application/json")

        return answer

    def book(self, state: ServiceState, query: BookQuery, writer: AlertWriter) -> dict[str, Any]:
        return book_page(state, self._follower.histories, query, writer) | {
            "headline": headline(state, writer),
            "feeds": feed_tables(self._follower.state.heartbeat) if query.feeds else "",
        }

    def hedge(self, state: ServiceState, query: HedgeQuery, writer: AlertWriter) -> dict[str, Any]:
        return hedge_page(state, self._follower.histories, self._follower.past, query, writer)

    async def act(self, request: Request) -> Response:
        """The guard has seen the token in this very request, if there is a token at all."""
        if self._read_only or not self._config.state_dir:
            return PlainTextResponse(self._read_only, 403)
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > _MOST_ORDER_BYTES:
                return PlainTextResponse("The request is too long.", 413)
        try:
            order = msgspec.json.decode(body, type=Order)
            await run_in_threadpool(carry_out, order, self._follower.state, self._config.state_dir)
        except (ValueError, StreamanovaError) as error:
            return PlainTextResponse(f"Not done: {error}", 400)
        return Response(status_code=204)

    def _whole(self, page: _Page, query: Any, day: date | None) -> dict[str, Any]:
        """The page, with what stands around every one."""
        live, past = self._follower.state, self._follower.past
        around: dict[str, Any] = {
            "health": connection(live, self._zone),
            "days": past.dates().value or [],
            "read_only": self._read_only,
            "day_notice": "",
        }
        state: ServiceState | None = live
        if day:
            state, problem = past.book(day.isoformat(), tuple(live.estimates))
            around["day_notice"] = f"This is {day}, from the archive."
            if state is None:
                why = f"{day} cannot be read: {problem}" if problem else f"Loading {day}…"
                return around | {"day_notice": why, "blank": True, "loading": not problem}
        assert state is not None
        return around | page(state, query, AlertWriter(self._zone, state.now, state.actions, True))
