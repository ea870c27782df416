"""The limits of groups that span shards, which only the front can check."""

from collections.abc import Container, Sequence

from msgspec.structs import replace

from streamanova.config.assignment import SpanningGroup
from streamanova.engine.alert_table import alert_id, resolution
from streamanova.kernels.ledger.accounts import RECOVERS_AT
from streamanova.model.kinds import KINDS, AlertText
from streamanova.model.kinds.money import account_loss_limit
from streamanova.model.messages import Alert
from streamanova.model.parts import no_better_than
from streamanova.model.statements import Statement
from streamanova.model.text import amount
from streamanova.model.times import to_datetime
from streamanova.service.outputs import Outputs
from streamanova.wire.host import Host

_LEAST_BREACH = 4.0  # seconds; one shard's statement coming before another's can fake a loss


def is_about_a_group(alert: Alert) -> bool:
    """Whether the front raised it for a group. What a shard raises names the shard."""
    return bool(alert.account) and not alert.hedge and "shard" not in alert.evidence


class GroupLimits:
    """Its only lasting state is the alerts, which the front stores anyway."""

    def __init__(self, outputs: Outputs, host: Host) -> None:
        self._outputs, self._host = outputs, host
        self._past_since: dict[str, float] = {}

    def apply(
        self, group: SpanningGroup, whole: Statement, parts: Sequence[Statement]
    ) -> Statement:
        """Fire and resolve the group's alerts. Return its statement with its limits and health."""
        whole = replace(whole, loss_limit=group.settings.loss_limit, budget=group.settings.budget)
        for alert in self._firing(group.name).values():
            if alert.evidence.get("session", "") < (whole.session or ""):
                self._resolve(alert, whole, "session_end")
        whole = self._check_budget(group, self._check_loss(group, whole), parts)
        alerts = list(self._firing(group.name).values())
        if whole.final:
            for alert in alerts:
                self._resolve(alert, whole, "session_end")
            own = (a for a in self._outputs.recent if a.account == group.name and not a.hedge)
            alerts = [alert for alert in own if alert.evidence.get("session") == whole.session]
        for alert in alerts:
            if alert.severity != "info":
                whole = no_better_than(whole, alert.severity, alert.message)
        return whole

    def keep_only(self, groups: Container[str]) -> None:
        for alert in list(filter(is_about_a_group, self._outputs.firing.values())):
            if alert.account not in groups:
                message = "The group is gone, or its accounts have changed."
                self._outputs.send_alerts([resolution(alert, alert.time, "session_end", message)])

    def _check_loss(self, group: SpanningGroup, whole: Statement) -> Statement:
        loss, limit, now = whole.loss, whole.loss_limit, self._host.monotonic()
        if alert := self._firing(group.name).get("loss_limit"):
            share = RECOVERS_AT if limit == alert.evidence.get("loss_limit") else 1.0
            if limit is None or (loss is not None and loss <= share * limit):
                self._resolve(alert, whole)
        if loss is None or limit is None or loss <= limit:
            self._past_since.pop(group.name, None)
            return whole
        # What has no price yet may offset the loss, so that is given longer.
        least = group.settings.max_gap if whole.unpriced else _LEAST_BREACH
        has_lasted = now - self._past_since.setdefault(group.name, now) >= least
        if not alert and (whole.final or has_lasted):
            self._fire(
                group, whole, "loss_limit", account_loss_limit(whole, group.settings.loss_from)
            )
        return no_better_than(whole, "unknown", "its loss is past its limit")

    def _check_budget(
        self, group: SpanningGroup, whole: Statement, parts: Sequence[Statement]
    ) -> Statement:
        budget, least = whole.budget, whole.risk_low
        current = (part for part in parts if part.members and part.session == whole.session)
        risks = [part.risk_high if part.risk is None else part.risk for part in current]
        most = None if whole.pnl is None or None in risks else sum(filter(None, risks))
        if alert := self._firing(group.name).get("over_budget"):
            if budget is None or (most is not None and most <= budget):
                self._resolve(alert, whole)
        elif budget is not None and least is not None and least > budget:
            message = (
                f"The risk of {whole.title} this session is at least ±{amount(least)}, over its "
                f"budget of {amount(budget)}: cut its positions."
            )
            self._fire(
                group,
                whole,
                "over_budget",
                (message, {"account": group.name, "risk_low": least, "budget": budget}),
            )
        if budget is None or (most is not None and most <= budget):
            return whole
        note = "its risk is not measured yet"
        if most is not None:
            note = (
                f"its risk may be as much as ±{amount(most)}, which is over its budget, and no "
                "shard sees how the others offset it: run it without --workers to measure that"
            )
        return no_better_than(whole, "unknown", note)

    def _firing(self, group: str) -> dict[str, Alert]:
        alerts = self._outputs.firing.values()
        return {a.kind: a for a in alerts if a.account == group and is_about_a_group(a)}

    def _fire(self, group: SpanningGroup, whole: Statement, kind: str, text: AlertText) -> None:
        if (severity := group.settings.severity_of(kind)) == "off":
            return
        now = self._host.time_ns()
        id_, time = alert_id(group.name, kind, now), whole.time or to_datetime(now)
        message, evidence = text[0], text[1] | {"session": whole.session}
        alert = Alert("", time, id_, kind, severity, "firing", None, message, time, evidence)  # type: ignore[arg-type]
        self._outputs.send_alerts([replace(alert, account=group.name)])

    def _resolve(self, alert: Alert, whole: Statement, reason: str = "recovered") -> None:
        message = "Its session has ended."
        if reason == "recovered":
            message = KINDS[alert.kind].over.format(target=whole.title)
        self._outputs.send_alerts([resolution(alert, whole.time or alert.time, reason, message)])
