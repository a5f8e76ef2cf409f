"""Naming, writing and reading back the output folder."""
