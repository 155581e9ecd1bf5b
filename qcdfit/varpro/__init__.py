"""Separable least squares on a batch of data sets. Knows no physics."""

from qcdfit.varpro.paper import fit

__all__ = ["fit"]
