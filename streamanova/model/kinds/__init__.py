"""The one registry of alert kinds: each one's name, default severity, wording and advice."""

from streamanova.model.kinds import data, hedging, money, positions, service
from streamanova.model.kinds.registry import KINDS, Case, Kind, Said

__all__ = ["KINDS", "Case", "Kind", "Said", "data", "hedging", "money", "positions", "service"]
