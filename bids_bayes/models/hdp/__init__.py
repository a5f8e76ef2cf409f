"""The spiked hierarchical Dirichlet process model of Zhang et al. (2016)."""
