"""Vectors of eight float32 values as a type of compiled kernels, and random numbers in them."""
