"""Connectivity as a matrix, a graph and a list of the strongest edges."""

from os.path import commonprefix

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.records import FileRecord, NetworkRecord
from bids_bayes.reports.charts import (
    DIVERGING,
    INK,
    LINE_HEIGHT,
    Drawing,
    heatmap,
    label_room,
    shorten,
)
from bids_bayes.reports.page import Page, counted, part, render

MOST_DRAWN, MOST_LISTED = 300, 15
LISTED = ["region_a", "region_b", "partial_correlation", "lower", "upper"]


def short_names(names: list[str]) -> list[str]:
    """Without a start that all share, such as "7Networks_", so that the hemisphere has room."""
    shared = commonprefix(names).rfind("_") + 1
    return [name[shared:] or name for name in names]


def matrix(table: pd.DataFrame, names: list[str]) -> Drawing:
    values = table.iloc[:, -len(names) :].to_numpy(float, copy=True)
    np.fill_diagonal(values, np.nan)
    sizes = np.abs(values[np.isfinite(values)])
    limit = float(f"{np.quantile(sizes, 0.999):.2g}") if sizes.size else 0.0
    side = min(400, 36 * len(names))
    labels = short_names(names)
    return heatmap(values, labels, labels, limit or 1.0, "partial correlation", (side, side))


def graph(edges: pd.DataFrame, names: list[str]) -> Drawing:
    """Regions on a circle in atlas order. Where labels would collide, the best connected wins."""
    radius = 110 if len(names) <= 20 else 190
    labels = short_names(names)
    centre = radius + label_room(labels) + 4
    drawing = Drawing("Graph of the selected connections", 2 * centre, 2 * centre)
    angles = 2 * np.pi * (np.arange(len(names)) + 0.5) / len(names) + np.pi / 2
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    nodes, index = centre + radius * directions, {name: i for i, name in enumerate(names)}
    strength, strongest = np.zeros(len(names)), edges["partial_correlation"].abs().max()
    for edge in edges[::-1].itertuples():
        ends = [index[str(edge.region_a)], index[str(edge.region_b)]]
        share = abs(edge.partial_correlation) / (strongest or 1)
        strength[ends] += share
        a, b = nodes[ends]
        bend = centre + ((a + b) / 2 - centre) * 0.7 * (1 - np.hypot(*(a - b)) / (2 * radius))
        # Edges between opposite regions would all cross in the centre and look like a hub.
        if np.hypot(*(a - b)) > 1.9 * radius:
            bend += 0.2 * (-1) ** ends[0] * np.array([a[1] - b[1], b[0] - a[0]])
        drawing.add(
            "path",
            d="M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*a, *bend, *b),
            fill="none",
            stroke=DIVERGING[-1 if edge.partial_correlation > 0 else 0],
            stroke_width=0.4 + share * (4 if len(edges) < 40 else 1.6),
            opacity=0.7,
        )
    labelled: list[int] = []
    for i in np.argsort(-strength, kind="stable"):
        drawing.add("circle", cx=nodes[i, 0], cy=nodes[i, 1], r=min(4, 450 / len(names)), fill=INK)
        if np.all(np.hypot(*(nodes[labelled] - nodes[i]).T) >= LINE_HEIGHT):
            labelled.append(int(i))
            (x, y), on_left = nodes[i] + 8 * directions[i], directions[i, 0] < 0
            turn = np.degrees(angles[i]) + 180 * on_left
            drawing.text(x, y, shorten(labels[i]), "end" if on_left else "start", turn)
    return drawing


def network_figure(page: Page, record: NetworkRecord) -> Markup:
    table, edges = page.table(record["Matrix"]), page.table(record["Edges"])
    names = list(map(str, table.columns[-len(table) :]))
    selected = edges[edges["selected"].astype(bool)]
    selected = selected.sort_values("partial_correlation", key=abs, ascending=False, kind="stable")
    return render(
        "network.html",
        record=record,
        matrix=matrix(table, names),
        graph=graph(selected.head(MOST_DRAWN), names),
        legend=[(DIVERGING[-1], "positive"), (DIVERGING[0], "negative")],
        regions=len(names),
        pairs=len(edges),
        selected=len(selected),
        drawn=MOST_DRAWN,
        strongest=selected.head(MOST_LISTED)[LISTED].to_numpy(object).tolist(),
    )


def edge_tests(page: Page, record: FileRecord) -> Markup:
    """The edges that change most clearly with one term of the group formula."""
    table = page.table(record["File"])
    rows = table.sort_values("p", kind="stable").head(max(MOST_LISTED, table["selected"].sum()))
    columns = ["region_a", "region_b", "effect", "lower", "upper", "p", "selected"]
    header = ["Region", "Region", "Effect", "95% from", "to", "p", "Selected"]
    cells = list(rows[columns].head(MOST_DRAWN).itertuples(index=False))
    note = f"Selected: {table['selected'].sum():,} of {counted(len(table), 'pair')}."
    note += f" These are the {len(cells)} clearest." * (len(cells) < len(table))
    return part("figure", record, part("table", header, cells, note, sortable=True))
