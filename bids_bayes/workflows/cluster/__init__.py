"""Running the graph as jobs: one loop that follows them, and a module for each scheduler."""
