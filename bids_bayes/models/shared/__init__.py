"""What several estimators use: noise models, the GLM summary, wavelets, citations."""
