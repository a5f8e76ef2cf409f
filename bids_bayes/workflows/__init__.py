"""nipype graphs for the two levels."""
