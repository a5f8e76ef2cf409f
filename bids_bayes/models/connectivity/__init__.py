"""Partial correlations between regions, by the Bayesian graphical lasso."""
