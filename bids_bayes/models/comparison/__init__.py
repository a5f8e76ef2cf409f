"""What the comparison models `gdp`, `spikeslab` and `gmrf` share."""
