"""A fit on disk, as arrays and JSON: what one node leaves for the next, and any rule reads."""
