"""The GLM as an estimator: test statistics from the shared summary."""
