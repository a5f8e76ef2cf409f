"""Voxelwise selection with a spike-and-slab prior."""
