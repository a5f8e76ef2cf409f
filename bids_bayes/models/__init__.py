"""The estimators, a package each, and `fitting`, which runs any of them."""
