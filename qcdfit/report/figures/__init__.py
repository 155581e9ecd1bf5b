"""Figures of a result."""

from qcdfit.report.figures.masses import effective_mass
from qcdfit.report.saving import save

__all__ = ["effective_mass", "save"]
