"""The one registry of alert kinds: each one's name, default severity, wording and advice."""

from streamanova.model.kinds import data, hedging, money, service
from streamanova.model.kinds.registry import KINDS, Case, Kind

__all__ = ["KINDS", "Case", "Kind", "data", "hedging", "money", "service"]
