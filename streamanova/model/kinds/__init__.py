"""The one registry of alert kinds: each one's name, default severity, wording and advice."""

from streamanova.model.kinds import data, hedging, money, positions, service
from streamanova.model.kinds.registry import KINDS, Case, Kind, Said, Stakes

__all__ = [
    "KINDS",
    "Case",
    "Kind",
    "Said",
    "Stakes",
    "data",
    "hedging",
    "money",
    "positions",
    "service",
]
