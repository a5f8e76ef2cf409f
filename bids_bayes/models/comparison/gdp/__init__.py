"""Voxelwise shrinkage with a generalized double Pareto prior."""
