"""Spatial smoothing with a Gaussian Markov random field prior."""
