"""Separable least squares on a batch of data sets. Knows no physics."""
