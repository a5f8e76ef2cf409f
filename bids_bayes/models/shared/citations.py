"""The papers that more than one estimator cites."""

from bids_bayes.models.base.estimator import Citation

GUHANIYOGI = Citation(
    "guhaniyogi2021",
    """@article{guhaniyogi2021,
  author = {Guhaniyogi, Rajarshi and Spencer, Daniel},
  title = {Bayesian Tensor Response Regression with an Application to Brain Activation Studies},
  journal = {Bayesian Analysis},
  year = {2021}
}""",
)

SPENCER = Citation(
    "spencer2020",
    """@article{spencer2020,
  author = {Spencer, Daniel and Guhaniyogi, Rajarshi and Prado, Raquel},
  title = {Joint {Bayesian} Estimation of Voxel Activation and Inter-regional Connectivity in
           {fMRI} Experiments},
  journal = {Psychometrika},
  year = {2020}
}""",
)

MIRANDA = Citation(
    "miranda2024",
    """@article{miranda2024,
  author = {Miranda, Michelle F.},
  title = {A canonical polyadic tensor basis for fast {B}ayesian estimation of multi-subject brain
           activation patterns},
  journal = {Frontiers in Neuroinformatics},
  volume = {18},
  pages = {1399391},
  year = {2024},
  doi = {10.3389/fninf.2024.1399391}
}""",
)
