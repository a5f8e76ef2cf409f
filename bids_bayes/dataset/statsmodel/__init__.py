"""BIDS Stats Models: reading them, building their designs, and writing the default one."""

from bids_bayes.dataset.statsmodel.export import export_model
from bids_bayes.dataset.statsmodel.group import model_samples
from bids_bayes.dataset.statsmodel.load import load_model, participant_digest
from bids_bayes.dataset.statsmodel.model import StatsModel
from bids_bayes.dataset.statsmodel.runs import model_designs, model_settings

__all__ = [
    "StatsModel",
    "export_model",
    "load_model",
    "model_designs",
    "model_samples",
    "model_settings",
    "participant_digest",
]
