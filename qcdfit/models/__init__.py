"""Priors, spectra, two- and three-point models, starts, effective masses and the GEVP."""
