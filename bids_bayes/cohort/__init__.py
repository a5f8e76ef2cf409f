"""Who is in a group analysis: its members, their agreement, who is missing, and their maps."""
