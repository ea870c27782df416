"""Alerts on their way to people: webhooks, Slack and Alertmanager. Metrics are in `metrics`."""

from streamanova.outlets.courier import OutletHealth
from streamanova.outlets.dispatch import Outlets, check_outlets

__all__ = ["OutletHealth", "Outlets", "check_outlets"]
