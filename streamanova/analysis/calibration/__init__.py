"""Proposes limits at which a hedge's ordinary days raise no alert."""

from streamanova.analysis.calibration.output import as_configuration
from streamanova.analysis.calibration.proposal import Proposal, propose

__all__ = ["Proposal", "as_configuration", "propose"]
