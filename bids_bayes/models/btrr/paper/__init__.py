"""The models as published, which `--preset paper` fits."""
