"""The matrix-variate dynamic linear model of Cardona Jiménez and Pereira (2021)."""
