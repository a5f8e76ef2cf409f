"""How temporal noise is estimated. Models use it through `temporal_noise`."""
