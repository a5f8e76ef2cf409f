"""Where the values lie: neighbours, smoothing, tiles and clusters."""
