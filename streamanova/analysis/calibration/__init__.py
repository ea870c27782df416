"""Limits at which a hedge's ordinary days are quiet."""

from streamanova.analysis.calibration.proposal import Proposal, propose
from streamanova.analysis.calibration.writing import as_configuration

__all__ = ["Proposal", "as_configuration", "propose"]
