"""Settings and registration of `cpbasis`."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.models.estimator import Citation, Estimator, Stage
from bids_bayes.options import option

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


@dataclass(frozen=True)
class CpBasisSettings:
    rank: int | Literal["auto"] = option("auto", "Number of basis maps; auto cross-validates.", 1)


def methods(settings: CpBasisSettings) -> str:
    return "Effect maps were regressed on a CP tensor basis [@miranda2024]."


ESTIMATOR = Estimator(
    name="cpbasis",
    title="CP tensor basis model",
    settings=CpBasisSettings,
    citations=(MIRANDA,),
    group=Stage("bids_bayes.models.cpbasis.fit:fit_group", ("simbas", "ppm"), "simbas", methods),
)
