"""Bayesian tensor response regression: low-rank coefficient tensors with a shrinkage prior."""
