"""What went in: design matrices, their collinearity, and the mask."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.records import AnalysisRecord, DesignRecord
from bids_bayes.reports.charts import heatmap
from bids_bayes.reports.layers import Painter, Style
from bids_bayes.reports.maps import strip
from bids_bayes.reports.page import Page, counted, part, render

HIGH_INFLATION = 10


def variance_inflation(matrix: np.ndarray, column: int) -> float:
    """1 / (1 - R²) of one column on the others; missing for a constant column."""
    target, others = matrix[:, column], np.delete(matrix, column, axis=1)
    if not np.ptp(target):
        return np.nan
    others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
    residual = np.sum((target - others @ np.linalg.lstsq(others, target)[0]) ** 2)
    total = np.sum((target - target.mean()) ** 2)
    return max(1.0, float(total / residual)) if residual > 1e-10 * total else np.inf


def collinearity(used: pd.DataFrame, task: list[str]) -> list[list]:
    """For each column of interest: its name, its inflation, and the column most like it."""
    correlation, rows = used.corr(), []
    for name in (name for name in task if used[name].nunique() > 1):
        others = correlation[name].drop(name).dropna()
        closest = others.abs().idxmax() if len(others) else None
        inflation = variance_inflation(used.to_numpy(float), list(used.columns).index(name))
        rows.append([name, inflation, closest, others.get(closest)])
    return rows


def _read_design(page: Page, design: DesignRecord) -> tuple[pd.DataFrame, list[str], np.ndarray]:
    """The regressors, the names of the rows, and which rows were used."""
    table = page.table(design["File"])
    row_names = [str(row) for row in range(1, len(table) + 1)]
    keep = np.ones(len(table), bool)
    if table.columns[0] == "participant_id":
        row_names = list(map(str, table.pop("participant_id")))
    elif table.columns[-1] == "censored":
        keep = ~table.pop("censored").to_numpy(bool)
    return table, row_names, keep


def largest_inflation(page: Page, record: AnalysisRecord) -> dict[str, float]:
    """Of each regressor of interest, over the designs that have it."""
    largest: dict[str, float] = {}
    for design in record["Designs"]:
        table, _, keep = _read_design(page, design)
        for name, inflation, *_ in collinearity(table[keep].astype(float), design["TaskColumns"]):
            largest[name] = max(inflation, largest.get(name, 1.0))
    return largest


def design_figure(page: Page, design: DesignRecord) -> Markup:
    """Each column is scaled to its largest value, and censored scans are grey."""
    table, row_names, keep = _read_design(page, design)
    used = table[keep].astype(float)
    values = table.to_numpy(float) / used.abs().max().replace(0, 1).to_numpy()
    values[~keep] = np.nan
    size = (min(520, max(180, 16 * table.shape[1])), min(300, 24 * len(table)))
    drawing = heatmap(values, row_names, list(table.columns), 1, "share of column maximum", size)
    rows = collinearity(used, design["TaskColumns"])
    header = ["Regressor", "Variance inflation", "Most correlated with", "r"]
    caption = counted(design["Rows"], "row") + f", {design['Censored']} censored" * (not keep.all())
    return part("design", design, caption, drawing, part("table", header, rows) if rows else "")


def coverage_figure(page: Page, painter: Painter, record: AnalysisRecord) -> Markup:
    space = painter.space
    cuts = space.cuts(np.zeros_like(space.mask))
    picture = strip(space, cuts, None, flags=page.embed(space.mask))
    if "Coverage" in record and (share := space.read(record["Coverage"]))[~space.mask].any():
        style = Style("Left out, with data from this share of participants", "", "probability", 0)
        picture["layer"] = painter.layer(share, style, (share > 0) & ~space.mask)
    return part("coverage", picture | {"outline": True}, space.background_name)


def inputs_section(page: Page, painter: Painter | None, record: AnalysisRecord) -> Markup:
    designs = [page.block(each["File"], design_figure, each) for each in record["Designs"]]
    coverage = page.block("the mask", coverage_figure, painter, record) if painter else ""
    return render("inputs.html", record=record, designs=designs, coverage=coverage)
