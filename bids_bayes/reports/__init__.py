"""HTML reports and methods text, built from the output folder alone."""
