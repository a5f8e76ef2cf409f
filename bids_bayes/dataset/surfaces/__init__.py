"""CIFTI and GIFTI files, and the meshes that their values lie on."""
