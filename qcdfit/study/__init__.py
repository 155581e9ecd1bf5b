"""Simulated ensembles, and Monte Carlo studies of how far a fit can be trusted."""

from qcdfit.study.running import run
from qcdfit.study.simulation import simulate

__all__ = ["run", "simulate"]
