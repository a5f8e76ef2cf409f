"""Which files there are, which the user asked for, and which belong together."""
