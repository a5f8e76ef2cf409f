"""The table of a result's largest clusters."""

import numpy as np
from markupsafe import Markup

from bids_bayes.derivatives.records import ResultRecord
from bids_bayes.reports.layers import Painter
from bids_bayes.reports.page import Page, plural, render

MOST_CLUSTERS = 10
_WORDS = {
    "anatomy": "Anatomy at peak",
    "region": "Region at peak",
    "structure": "Structure",
    "hemi": "Hemisphere",
    "sign": "Sign",
}
_NUMBERS = {
    "volume_mm3": "mm³",
    "area_mm2": "mm²",
    "vertex": "Peak vertex",
    "peak_effect": "Peak effect",
    "mean_effect": "Mean effect",
    "peak_score": "Peak score",
}


def cluster_table(
    page: Page, painter: Painter, result: ResultRecord, sign: np.ndarray, index: int
) -> Markup:
    """`sign` is the map of the active voxels' signs, and `index` the result's in the viewer."""
    space, table = painter.space, page.table(result["Clusters"])
    rows = table.head(MOST_CLUSTERS).to_dict("records")
    for row in rows:
        row |= {"position": space.locate(row), "anatomy": space.peak_name(row)}
    for row, extent in zip(rows, space.extents(rows, sign) or (), strict=False):
        row["extent"] = extent
    present = set(table.dropna(axis=1, how="all"))
    present |= {"anatomy" for row in rows if row["anatomy"]}
    numbers = {"voxels": plural(space.noun).capitalize(), **_NUMBERS}
    return render(
        "clusters.html",
        rows=rows,
        words={name: heading for name, heading in _WORDS.items() if name in present},
        numbers={name: heading for name, heading in numbers.items() if name in present},
        units=painter.units,
        total=len(table),
        file=result["Clusters"],
        index=index,
    )
