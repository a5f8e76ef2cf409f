"""The tables that describe participants, and the group's formulas and designs."""
