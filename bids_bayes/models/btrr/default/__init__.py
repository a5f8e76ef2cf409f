"""The default model: tensors, noise factors and a voxel term, fitted to a GLM summary."""
