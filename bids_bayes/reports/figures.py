"""The picture of each kind of table that an estimator writes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.records import FileRecord
from bids_bayes.reports.charts import INK, Chart, colour
from bids_bayes.reports.page import Page, counted, number, part
from bids_bayes.reports.regions import regions

MOST_ROWS, MOST_PANELS, MOST_POINTS = 40, 6, 200


def _words(column: str) -> str:
    return column.replace("_", " ")


def _thin(rows: pd.DataFrame, points: int = MOST_POINTS) -> pd.DataFrame:
    return rows.iloc[:: -(-len(rows) // max(points, 2))]


def _first(shown: int, total: int, noun: str) -> str:
    return f"The first {shown} of {counted(total, noun)} are shown." if total > shown else ""


def plain(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    rows = table.head(MOST_ROWS).itertuples(index=False)
    note = _first(MOST_ROWS, len(table), "row") or f"{counted(len(table), 'row')}."
    return part(
        "table", list(map(_words, table.columns)), list(rows), note, sortable=len(table) > 2
    )


def curve(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    """The second column against the first, with a ring around the chosen row."""
    x_name, y_name = table.columns[:2]
    numeric = pd.api.types.is_numeric_dtype(table[x_name])
    names = [] if numeric else list(map(str, table[x_name]))
    x = table[x_name].to_numpy(float) if numeric else np.arange(len(table))
    y, order = table[y_name].to_numpy(float), np.argsort(x)
    chart = Chart(x, y, _words(x_name), _words(y_name), names=names)
    chart.line(x[order], y[order], colour(0))
    if len(table) <= MOST_ROWS:
        chart.points(x, y, fill=colour(0))
    legend = []
    if "chosen" in table and (chosen := table["chosen"].to_numpy(bool)).any():
        chart.points(x[chosen], y[chosen], 7, fill="none", stroke=colour(1), stroke_width=2)
        legend = [(colour(1), f"chosen: {_words(x_name)} {number(list(table[x_name][chosen]))}")]
    return part("panels", [("", chart)], legend)


def bands(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    """A panel for each of the largest clusters, or for every region. Runs follow one another."""
    panels, clusters = [], list(table.groupby("cluster", sort=False))
    named = "region" in table
    points = 2 * MOST_POINTS if len(clusters) <= MOST_ROWS or not named else MOST_POINTS // 4
    for cluster, rows in clusters if named else clusters[:MOST_PANELS]:
        if rows["effect"].isna().all():
            continue
        runs, start = [], 0.0
        for _, run in (by_run := rows.groupby("run", sort=False, dropna=False)):
            runs.append(_thin(run, points // len(by_run)).assign(time=run["time"] + start))
            start += run["time"].max()
        # A filter's first intervals are as wide as its prior and would flatten the rest.
        limits = [0, *np.nanquantile(rows["lower"], [0.05]), *np.nanquantile(rows["upper"], [0.95])]
        x_label = "time (s)" if len(runs) == 1 else f"time (s), {len(runs)} runs end to end"
        chart = Chart([0, start], np.r_[limits, rows["effect"]], x_label, f"effect ({units})")
        for index, run in enumerate(runs):
            chart.band(run["time"], run["lower"], run["upper"], colour(index % 2))
            chart.line(run["time"], run["effect"], colour(index % 2))
        panels.append((rows["region"].iloc[0] if named else f"Cluster {cluster}", chart))
    if named:
        return part("panels", panels[:2], [], more=panels[2:])
    return part("panels", panels, [], _first(MOST_PANELS, len(clusters), "cluster"))


def traces(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    """A panel for each quantity, with a line for each chain."""
    quantities = table.columns.drop(["chain", "draw"])
    chains = list(table.groupby("chain"))
    panels = []
    for name in quantities[:MOST_PANELS]:
        chart = Chart(table["draw"], table[name], "draw", "", size=(300, 150))
        for index, (_, rows) in enumerate(chains):
            shown = _thin(rows, 2 * MOST_POINTS // len(chains))
            chart.line(shown["draw"], shown[name], colour(index), 0.7)
        panels.append((_words(name), chart))
    legend = [(colour(index), f"chain {chain}") for index, (chain, _) in enumerate(chains)]
    return part("panels", panels, legend, _first(MOST_PANELS, len(quantities), "trace"))


def dendrogram(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    """Row i of the linkage joins two nodes into node `len(leaves) + i`, as in SciPy."""
    leaves = list(map(str, record["Metadata"]["Leaves"]))
    joins = table[["left", "right"]].to_numpy(int)
    members = [[leaf] for leaf in range(len(leaves))]
    for left, right in joins:
        members.append(members[left] + members[right])
    x = list(np.argsort(members[-1]).astype(float))
    y = [0.0] * len(leaves) + list(table["distance"])
    size = (min(900, max(440, 22 * len(leaves))), 260)
    chart = Chart(x, y, "", "distance", size, [leaves[leaf] for leaf in members[-1]])
    for node, (left, right) in enumerate(joins, len(leaves)):
        chart.line(np.repeat([x[left], x[right]], 2), [y[left], y[node], y[node], y[right]], INK)
        x.append((x[left] + x[right]) / 2)
    return part("panels", [("", chart)], [])


FIGURES: dict[str, Callable[[pd.DataFrame, FileRecord, str], Markup]] = {
    "curve": curve,
    "bands": bands,
    "regions": regions,
    "traces": traces,
    "dendrogram": dendrogram,
}


def table_figure(page: Page, record: FileRecord, units: str) -> Markup:
    """The picture that the record asks for; an unknown kind is shown as a table."""
    table = page.table(record["File"])
    draw = FIGURES.get(record["Figure"], plain)
    body = part("note", "There is none.") if table.empty else draw(table, record, units)
    return part("figure", record, body)
