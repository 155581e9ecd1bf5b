"""Simulated ensembles and repeated experiments."""
