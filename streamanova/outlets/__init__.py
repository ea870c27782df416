"""Alerts on their way to people: webhooks, Slack and Alertmanager. Metrics are in `metrics`."""

from streamanova.outlets.outlet import OutletHealth, Outlets, check_outlets

__all__ = ["OutletHealth", "Outlets", "check_outlets"]
