"""From bytes to checked values: tables, JSON, images and their size limits."""
