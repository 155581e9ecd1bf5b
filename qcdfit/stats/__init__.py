"""Binning, resampling, autocorrelation, covariance, goodness of fit and estimates."""
