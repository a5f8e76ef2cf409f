"""Checks of an estimator on the user's own data."""
