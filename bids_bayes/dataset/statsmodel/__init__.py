"""BIDS Stats Models: reading them, building their designs, and writing the default one."""

from bids_bayes.dataset.statsmodel.group import model_samples
from bids_bayes.dataset.statsmodel.load import load_model
from bids_bayes.dataset.statsmodel.model import StatsModel

__all__ = ["StatsModel", "load_model", "model_samples"]
