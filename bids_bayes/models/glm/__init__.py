"""The general linear model, which every analysis starts from."""
