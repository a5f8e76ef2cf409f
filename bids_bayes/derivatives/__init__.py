"""The output folder: its names, records and formats, and reading it back."""
