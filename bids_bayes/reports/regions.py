"""The mean effect of each region of the atlas, as intervals and as a sortable table."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.records import FileRecord
from bids_bayes.reports.charts import (
    GRID,
    INK,
    LINE_HEIGHT,
    Drawing,
    colour,
    label_room,
    shorten,
    ticks,
)
from bids_bayes.reports.page import counted, number, part

MOST_DRAWN, PLOT_WIDTH = 20, 230
_HEADINGS = {"sd": "SD", "lower": "95% from", "upper": "to"}


def interval_plot(rows: pd.DataFrame, units: str) -> Drawing:
    """A line for each row. Its point is filled where the interval leaves out 0."""
    names = list(map(str, rows["region"]))
    left, pitch = label_room(names), LINE_HEIGHT + 4
    bottom = pitch * len(rows) + 4
    drawing = Drawing("Mean effect of each region", left + PLOT_WIDTH + 24, bottom + 38)
    low, high = min(0, rows["lower"].min()), max(0, rows["upper"].max())
    high += float(low == high)

    def across(value: float) -> float:
        return float(left + 6 + PLOT_WIDTH * (value - low) / (high - low))

    for tick in ticks(low, high):
        drawing.path([across(tick)] * 2, [0, bottom], stroke=GRID if tick else INK)
        drawing.text(across(tick), bottom + 9, number(tick))
    for index, row in enumerate(rows.itertuples()):
        y, clear = pitch * (index + 0.6), row.lower > 0 or row.upper < 0
        tint = colour(int(row.effect > 0))
        drawing.text(left - 4, y, shorten(names[index]), "end")
        drawing.path([across(row.lower), across(row.upper)], [y, y], stroke=tint, stroke_width=1.5)
        fill = tint if clear else "white"
        drawing.add("circle", cx=across(row.effect), cy=y, r=3.5, stroke=tint, fill=fill)
    drawing.text(left + PLOT_WIDTH / 2, bottom + 27, f"effect ({units})")
    return drawing


def regions(table: pd.DataFrame, record: FileRecord, units: str) -> Markup:
    score = (table["effect"] / table["sd"]).abs()
    table = table.loc[score.sort_values(ascending=False, kind="stable").index]
    known = table[np.isfinite(table[["effect", "lower", "upper"]].to_numpy(float)).all(axis=1)]
    header = [_HEADINGS.get(name, name.capitalize().replace("_", " ")) for name in table.columns]
    listing = part("table", header, list(table.itertuples(index=False)), "", 1, sortable=True)
    if known.empty:
        return listing
    drawn = known.head(MOST_DRAWN).sort_values("effect", ascending=False)
    note = "Lines are 95% intervals, each for its region alone. Filled points leave out 0."
    if len(known) > len(drawn):
        note += f" The plot has the {len(drawn)} clearest of {counted(len(known), 'region')}."
    return part("beside", interval_plot(drawn, units).svg(), listing, note)
