"""Posteriors and the rules that turn them into decisions."""
