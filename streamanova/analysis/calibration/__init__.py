"""Proposes limits at which ordinary days raise no alert."""

from streamanova.analysis.calibration.output import as_configuration
from streamanova.analysis.calibration.proposal import propose

__all__ = ["as_configuration", "propose"]
