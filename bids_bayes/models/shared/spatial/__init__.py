"""Spatial noise within tiles, at either level: a few broad patterns, and a white rest."""
