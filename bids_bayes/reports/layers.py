"""How each statistic is shown, and which of them fit into a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bids_bayes.derivatives.read import Analysis
from bids_bayes.reports.space import Space, robust_limit

# A value takes at most 1.25 bytes once compressed and written as text.
MOST_VALUES = 4_500_000


class Style(NamedTuple):
    """`units` may name the effect's as {}. Maps of a lower `rank` are the last to be left out."""

    title: str
    units: str
    scale: str  # signed, positive, range or probability
    rank: int


STYLES = {
    "effect": Style("Effect", "{}", "signed", 0),
    "delay": Style("Delay of the response", "s", "range", 1),
    "share": Style("Share of participants active", "", "probability", 1),
    "change": Style("Late minus early effect", "{}", "signed", 1),
    "delaysd": Style("Standard deviation of the delay", "s", "positive", 3),
    "pdecline": Style("Probability of a decline", "", "probability", 2),
    "pkept": Style("Probability that the response is kept", "", "probability", 3),
    "ppositive": Style("Probability of a positive response", "", "probability", 3),
    "early": Style("Early effect", "{}", "signed", 3),
    "late": Style("Late effect", "{}", "signed", 3),
    "changesd": Style("Standard deviation of the change", "{}", "positive", 4),
    "z": Style("z", "", "signed", 2),
    "prob": Style("Posterior probability", "", "probability", 2),
    "pnegligible": Style("Probability of a negligible effect", "", "probability", 4),
    "ppi": Style("Probability of inclusion", "", "probability", 2),
    "evidence": Style("Evidence", "", "probability", 2),
    "variance": Style("Standard deviation", "{}", "positive", 3),
    "lower": Style("Lower end of the 95% interval", "{}", "signed", 4),
    "upper": Style("Upper end of the 95% interval", "{}", "signed", 4),
    "memory": Style("Long-memory parameter of the noise", "", "range", 3),
    "innovation": Style("Innovation variance of the noise", "", "positive", 4),
    "F": Style("F", "", "positive", 4),
    "t": Style("t", "", "signed", 4),
    "p": Style("−log10 p", "", "positive", 4),
    "psimbas": Style("−log10 P(SimBaS)", "", "positive", 4),
}
OWN_PICTURE = 1  # the rank of the maps that get a picture beside their estimator
ONLY_WHERE_ACTIVE = ("delay", "delaysd")  # where nothing responds, these are their prior
PICTURED_WITHIN = {"change": "fading"}  # the mask of a map's picture, where it is not `active`
STATES = {
    "undecided": (0, 0, 0, 0),
    "negligible": (0, 158, 115, 150),
    "active, positive": (247, 146, 30, 255),
    "active, negative": (86, 150, 255, 255),
}


def style_of(stat: str) -> Style:
    return STYLES.get(stat, Style(stat.capitalize(), "", "range", OWN_PICTURE))


def affordable_rank(analyses: Sequence[Analysis]) -> int:
    """The highest rank up to which whole maps fit into the page; -1 if not even the effects do."""
    cost = np.zeros(1 + max(style.rank for style in STYLES.values()))
    for analysis in analyses:
        for result in (result for fit in analysis.fits for result in fit["Results"]):
            for stat in () if "subject" in result["Key"] else result["Maps"]:
                cost[style_of(stat).rank] += analysis.record["Voxels"]
    return int(np.sum(cost.cumsum() <= MOST_VALUES)) - 1


@dataclass(frozen=True)
class Painter:
    """Makes the layers of one analysis. `units` are the effect's."""

    space: Space
    units: str
    rank: int

    def layer(
        self,
        values: np.ndarray,
        style: Style,
        shown: np.ndarray | None = None,
        limit: float | None = None,
    ) -> dict[str, Any]:
        """A map and its colour scale, which is symmetric for values of both signs."""
        inside = values[np.isfinite(values) & (self.space.mask if shown is None else shown)]
        signed = style.scale == "signed" or bool((inside < 0).any())
        high = 1.0 if style.scale == "probability" else limit or robust_limit(inside, 0.995)
        low = -high if signed else 0.0
        if style.scale == "range" and not signed and inside.size:
            low = float(f"{inside.min():.2g}") if inside.min() < 0.9 * high else 0.0
        return self.space.encode(values, shown) | {
            "title": style.title,
            "units": style.units.replace("{}", self.units),
            "palette": "signed" if signed else "sequential",
            "low": low,
            "high": high,
        }

    def states(self, sign: np.ndarray, negligible: np.ndarray) -> dict[str, Any]:
        """Code c stands for the c-th of `STATES`, and 0 for outside the mask."""
        codes = np.select([sign < 0, sign > 0, negligible, self.space.mask], [4, 3, 2, 1])
        title = "Active, negligible or undecided"
        return {
            "volume": self.space.page.embed(codes),
            "title": title,
            "states": list(STATES.items()),
        }

    def statistic(self, stat: str, name: str, shown: np.ndarray | None = None) -> dict[str, Any]:
        values = self.space.read(name)
        if stat == "variance":
            values = np.sqrt(np.maximum(values, 0))
        elif stat in ("p", "psimbas"):
            values = -np.log10(np.clip(values, 1e-30, 1))
        return self.layer(values, style_of(stat), shown)
