"""What an estimator gets and returns, and how it is registered and configured."""
