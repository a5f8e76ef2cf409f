"""The CP tensor basis model of Miranda (2024), at group level."""
