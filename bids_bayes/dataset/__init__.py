"""Finding and reading the user's dataset."""
