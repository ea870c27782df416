"""The dashboard's one way to change anything: acknowledging and muting alerts."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from streamanova.config.dashboard import DashboardConfig
from streamanova.model.errors import InputError
from streamanova.storage import actions
from streamanova.views.web.service_state import ServiceState

_LONGEST_MUTE = 7 * 86_400


class Order(Struct, frozen=True, forbid_unknown_fields=True):
    """An `ack` is of one alert or of a group. A mute covers what matches all that it names."""

    what: Literal["ack", "mute", "unmute"]
    alert: str | None = None
    hedge: str | None = None
    kind: str | None = None
    group: str | None = None
    seconds: Annotated[float, Meta(gt=0, le=_LONGEST_MUTE)] = 3600
    note: Annotated[str, Meta(max_length=500)] = ""
    by: Annotated[str, Meta(max_length=60)] = ""


def why_read_only(config: DashboardConfig, has_token: bool) -> str:
    """Empty if orders can be taken. Without a token, anyone on the machine could give them."""
    lacks = [f"a token in {config.token_env}"] * (not has_token)
    lacks += ["--state-dir with the service's state directory"] * (not config.state_dir)
    if not lacks:
        return ""
    return (
        f"This dashboard only reads. To act here, start it with {' and '.join(lacks)}. "
        "Or use `streamanova ack` and `streamanova mute` on the service's machine."
    )


def carry_out(order: Order, state: ServiceState, state_dir: Path) -> None:
    signed = {"note": order.note, "by": f"{order.by} (dashboard)" if order.by else "dashboard"}
    subject = order.hedge, order.kind, order.group
    if order.what == "mute":
        actions.mute(state_dir, order.seconds, *subject, **signed)
    elif order.what == "unmute":
        actions.unmute(state_dir, *subject, **signed)
    else:
        key, wanted = ("id", order.alert) if order.alert else ("group", order.group)
        ids = [alert.id for alert in state.open_alerts if wanted and getattr(alert, key) == wanted]
        if not ids:
            raise InputError("that alert is no longer firing")
        actions.acknowledge(state_dir, ids, **signed)
