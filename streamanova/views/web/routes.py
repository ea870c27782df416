"""The dashboard's addresses: its pages, and the one that acknowledges and mutes alerts."""

from collections.abc import Awaitable, Callable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from streamanova.config.dashboard import DashboardConfig
from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Action
from streamanova.views.service_state import ServiceState
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.alerts_page import AlertsQuery, alerts_page
from streamanova.views.web.assets import STATIC, plotly_script, static_text
from streamanova.views.web.book_page import BookQuery, book_page
from streamanova.views.web.connection import connection, feed_tables
from streamanova.views.web.follower import Follower
from streamanova.views.web.headline import headline
from streamanova.views.web.hedge_page import HedgeQuery, account_page, hedge_page

_LONGEST_MUTE = 7 * 86_400
_MOST_REQUEST_BYTES = 16_384

_Page = Callable[[ServiceState, Any, AlertWriter], dict[str, Any]]


class ActionLog(Protocol):
    """Records actions in a state directory. The command line hands over `storage.actions`."""

    acknowledge: Callable[..., Action]
    mute: Callable[..., Action]
    unmute: Callable[..., Action]


class ActionRequest(Struct, frozen=True, forbid_unknown_fields=True):
    """An `ack` is of one alert or of a group. A mute covers what matches all that it names."""

    what: Literal["ack", "mute", "unmute"]
    alert: str | None = None
    hedge: str | None = None
    kind: str | None = None
    group: str | None = None
    seconds: Annotated[float, Meta(gt=0, le=_LONGEST_MUTE)] = 3600
    note: Annotated[str, Meta(max_length=500)] = ""
    by: Annotated[str, Meta(max_length=60)] = ""


def _why_read_only(config: DashboardConfig, has_token: bool) -> str:
    """Say why the page may not act, if so. Without a token, anyone on the machine could."""
    lacks = [] if has_token else [f"a token in {config.token_env}"]
    if not config.state_dir:
        lacks.append("--state-dir with the service's state directory")
    if not lacks:
        return ""
    return (
        f"This dashboard only reads. To act here, start it with {' and '.join(lacks)}. "
        "Or use `streamanova ack` and `streamanova mute` on the service's machine."
    )


def _apply_action(
    wanted: ActionRequest, state: ServiceState, state_dir: Path, log: ActionLog
) -> None:
    signed = {"note": wanted.note, "by": f"{wanted.by} (dashboard)" if wanted.by else "dashboard"}
    subject = wanted.hedge, wanted.kind, wanted.group
    if wanted.what == "mute":
        log.mute(state_dir, wanted.seconds, *subject, **signed)
    elif wanted.what == "unmute":
        log.unmute(state_dir, *subject, **signed)
    else:
        key, value = ("id", wanted.alert) if wanted.alert else ("group", wanted.group)
        ids = [alert.id for alert in state.open_alerts if value and getattr(alert, key) == value]
        if not ids:
            raise InputError("that alert is no longer firing")
        log.acknowledge(state_dir, ids, **signed)


def application(
    follower: Follower, config: DashboardConfig, has_token: bool, action_log: ActionLog | None
) -> Starlette:
    pages = _Pages(follower, config, _why_read_only(config, has_token), action_log)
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
            Route("/api/account", pages.endpoint(pages.account, HedgeQuery)),
            Route("/api/alerts", pages.endpoint(alerts_page, AlertsQuery)),
            Route("/api/act", pages.act, methods=["POST"]),
            Mount("/static", StaticFiles(directory=STATIC, follow_symlink=True)),
        ]
    )


class _Day(msgspec.Struct):
    day: date | None = None


class _Pages:
    def __init__(
        self,
        follower: Follower,
        config: DashboardConfig,
        read_only: str,
        action_log: ActionLog | None,
    ) -> None:
        self._follower, self._config, self._read_only = follower, config, read_only
        self._zone, self._action_log = ZoneInfo(config.timezone), action_log

    def endpoint(self, page: _Page, query_type: type) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            given = {key: value for key, value in request.query_params.items() if value}
            try:
                query: Any = msgspec.convert(given, query_type, strict=False)
                day = msgspec.convert(given, _Day).day
            except msgspec.ValidationError as error:
                return PlainTextResponse(str(error), 400)
            body = msgspec.json.encode(self._with_frame(page, query, day), enc_hook=str.__str__)
            return Response(body, 200, {"cache-control": "no-store"}, "application/json")

        return answer

    def book(self, state: ServiceState, query: BookQuery, writer: AlertWriter) -> dict[str, Any]:
        return book_page(state, self._follower.histories, query, writer) | {
            "headline": headline(state, writer),
            "feeds": feed_tables(self._follower.state.heartbeat) if query.feeds else "",
        }

    def hedge(self, state: ServiceState, query: HedgeQuery, writer: AlertWriter) -> dict[str, Any]:
        return hedge_page(state, self._follower.histories, self._follower.archive, query, writer)

    def account(
        self, state: ServiceState, query: HedgeQuery, writer: AlertWriter
    ) -> dict[str, Any]:
        return account_page(state, self._follower.archive, query.name, writer)

    async def act(self, request: Request) -> Response:
        """The guard has seen the token in this very request, if there is a token at all."""
        if self._read_only or not (self._config.state_dir and self._action_log):
            return PlainTextResponse(self._read_only, 403)
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > _MOST_REQUEST_BYTES:
                return PlainTextResponse("The request is too long.", 413)
        try:
            wanted = msgspec.json.decode(body, type=ActionRequest)
            await run_in_threadpool(
                _apply_action,
                wanted,
                self._follower.state,
                self._config.state_dir,
                self._action_log,
            )
        except (ValueError, StreamanovaError) as error:
            return PlainTextResponse(f"Not done: {error}", 400)
        return Response(status_code=204)

    def _with_frame(self, page: _Page, query: Any, day: date | None) -> dict[str, Any]:
        """Build the page, and add what every page shows: the connection and the list of days."""
        live, archive = self._follower.state, self._follower.archive
        around: dict[str, Any] = {
            "health": connection(live, self._zone),
            "days": archive.dates().value or [],
            "read_only": self._read_only,
            "day_notice": "",
        }
        state: ServiceState | None = live
        if day:
            state, problem = archive.book(day.isoformat())
            around["day_notice"] = f"This is {day}, from the archive."
            if state is None:
                why = f"{day} cannot be read: {problem}" if problem else f"Loading {day}…"
                return around | {"day_notice": why, "blank": True, "loading": not problem}
        assert state is not None
        known = (*(archive.acks().value or ()), *state.actions)
        acks = {alert: action for action in known for alert in action.alerts}
        writer = AlertWriter(self._zone, state.now, state.actions, True, acks)
        return around | page(state, query, writer)
