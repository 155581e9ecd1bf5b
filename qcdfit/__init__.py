"""Lattice-QCD correlator fits by variable projection, with error bars that hold."""
