"""The GLM's estimate of each effect, from which most estimators start."""
