"""Every Prometheus metric, from the help that a scrape gives."""

import re
from collections.abc import Iterator

from streamanova.model.messages import Heartbeat
from streamanova.model.times import EPOCH
from streamanova.outlets import metrics
from tools.reference.text import table


def paragraphs() -> Iterator[str]:
    yield "# Metrics"
    yield (
        "[`/metrics`](../delivery.md#metrics-and-health) has these, each after `streamanova_`."
        " A name\nthat ends in `_total` is a counter. A value that is not known is absent."
    )
    sections = {
        "Accounts": (
            "`account` and `kind` (account or group), and where needed `health` or `member`",
            metrics._account_metrics([]),
        ),
        "Hedges": (
            "`hedge`, and where needed `symbol`, `health`, `status` or `basis`",
            metrics._hedge_metrics([]),
        ),
        "Alerts": (
            "`severity`, and where needed `kind` and `hedge` or `account`",
            metrics._alert_metrics([], {}),
        ),
        "The service": (
            "`feed`, `symbol` and `reason`, where needed",
            metrics._service_metrics(Heartbeat(EPOCH)),
        ),
        "Outlets": ("`outlet`", metrics._outlet_metrics([])),
    }
    for title, (labels, families) in sections.items():
        found = re.findall(r"^# HELP streamanova_(\w+) (.*)", "".join(families), re.MULTILINE)
        yield from (f"## {title}", f"Labels: {labels}.")
        yield table(["Metric", "Meaning"], [(f"`{name}`", words) for name, words in found])
