"""The one registry of alert kinds: each one's name, default severity, wording and advice."""

from streamanova.model.kinds import data, hedging, money, options, positions, service
from streamanova.model.kinds.registry import KINDS, AlertText, Case, Kind, SeverityInputs

__all__ = [
    "KINDS",
    "AlertText",
    "Case",
    "Kind",
    "SeverityInputs",
    "data",
    "hedging",
    "money",
    "options",
    "positions",
    "service",
]
