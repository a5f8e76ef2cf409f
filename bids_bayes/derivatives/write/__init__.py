"""Turning analyses, fits and checks into files that arrive whole."""
