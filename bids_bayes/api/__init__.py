"""The public Python API: models on images, as in nilearn, and on plain arrays.

Only the names in `__all__` are stable.
"""

from bids_bayes.api.arrays import fit, group_data, participant_data
from bids_bayes.api.first_level import FirstLevelModel
from bids_bayes.api.second_level import SecondLevelModel
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Events
from bids_bayes.errors import BidsBayesError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.fitting import decide
from bids_bayes.space.grid import Grid

__all__ = [
    "BidsBayesError",
    "Decision",
    "Events",
    "FirstLevelModel",
    "Fit",
    "Grid",
    "Key",
    "Posterior",
    "SecondLevelModel",
    "decide",
    "fit",
    "group_data",
    "make_design",
    "participant_data",
]
