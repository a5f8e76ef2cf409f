"""The comparison models `gdp`, `spikeslab` and `gmrf`, and what they share."""
