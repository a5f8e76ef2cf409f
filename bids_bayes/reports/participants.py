"""Who stands out in a group, and how far each person moves its main clusters."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import FileRecord
from bids_bayes.reports.charts import LETTER_WIDTH, Chart, colour
from bids_bayes.reports.page import Page, key_title, part
from bids_bayes.reports.summary import by_contrast, leading
from bids_bayes.reports.verdicts import Verdict, some

MOST_LABELLED = 12
_HEADINGS = {
    "participant_id": "Participant",
    "session_id": "Session",
    "flags": "Odd in",
    "motion": "Motion (mm)",
}
_COLUMNS = (
    "Scale is the size of a person's map over the typical person's, pattern its likeness to "
    "the others' typical map, and coverage their share of the typical person's brain. Click a "
    "heading to sort."
)
_INFLUENCE = (
    " Influence is how far the person moves the mean GLM effect of a cluster, in standard errors; "
    "beyond about 1 is large."
)


def participants_verdict(page: Page, analysis: Analysis) -> Verdict:
    topic, record = "Participants", analysis.record
    if not (name := record.get("ParticipantChecks")):
        return Verdict(topic, "unchecked", "This result holds no comparison of the participants.")
    odd: dict[str, dict[str, None]] = {}
    for row in page.table(name).dropna(subset="flags").itertuples():
        odd.setdefault(row.participant_id, {}).update(dict.fromkeys(row.flags.split(",")))
    if not odd:
        return Verdict(topic, "fine", "Nobody's maps stand out from the others'.")
    named = [f"{label} ({', '.join(map(str.strip, flags))})" for label, flags in odd.items()]
    advice = (
        "Look at their data. Leave out a person whose data are faulty with "
        "`--exclude-participant`, or give odd maps less weight with "
        "`--set glm.outliers=downweight`, and report that you did."
    )
    finding = f"Odd among the {len(record['Participants'])} participants: {some(named)}."
    return Verdict(topic, "look", finding, advice)


def _scatter(rows: pd.DataFrame) -> Chart:
    with np.errstate(divide="ignore"):
        x, y = np.log10(rows["scale"].to_numpy(float)), rows["pattern"].to_numpy(float)
    chart = Chart(np.r_[-0.5, 0.5, x], np.r_[0, y], "scale (log10)", "pattern", (340, 280))
    names, odd = rows["participant_id"].to_numpy(str), rows["flags"].notna().to_numpy()
    for chosen, fill in ((~odd, colour(0)), (odd, colour(1))):
        chart.points(x[chosen], y[chosen], 4, list(names[chosen]), fill=fill, opacity=0.8)
    for i in np.flatnonzero(odd & np.isfinite(x + y))[:MOST_LABELLED]:
        across = float(chart.across(x[i]))
        fits = across + 7 + LETTER_WIDTH * len(names[i]) < chart.width
        anchor, offset = ("start", 7) if fits else ("end", -7)
        chart.text(across + offset, float(chart.down(y[i])), names[i], anchor)
    return chart


def _influences(analysis: Analysis, contrast: str) -> list[tuple[str, FileRecord]]:
    """For each term of the contrast, the table of its leading estimator or else of another."""
    tables = []
    for members in by_contrast(analysis.fits).values():
        key = members[0][1]["Key"]
        found = (
            (f"{fit['Estimator']} {key_title(key)}", table)
            for fit, _ in (members[leading(members)], *members)
            for table in fit["Tables"]
            if table["File"].endswith("_influence.tsv") and table["Key"] == key
        )
        if key.get("contrast") == contrast and (first := next(found, None)):
            tables.append(first)
    return tables


def _contrast_figure(page: Page, analysis: Analysis, contrast: str, rows: pd.DataFrame) -> Markup:
    rows = rows.drop(columns="contrast").sort_values("flags", key=pd.isna, kind="stable")
    table = rows.dropna(axis=1, how="all").round(2)
    if "flags" in table:
        table.insert(
            1 + ("session_id" in table),
            "flags",
            table.pop("flags").fillna("").str.replace(",", ", "),
        )
    if "weight" in table and (table["weight"] == 1).all():
        table = table.drop(columns="weight")
    table = table.rename(columns=lambda name: _HEADINGS.get(name, name.capitalize()))
    note, influences = _COLUMNS, _influences(analysis, contrast)
    note += _INFLUENCE * bool(influences)
    for letter, (title, record) in zip("ABCDEFGH", influences, strict=False):
        own = page.table(record["File"]).groupby("participant_id").sum(min_count=1).round(2)
        prefix = letter * (len(influences) > 1)
        own.columns = [f"Influence {prefix}{name.removeprefix('cluster_')}" for name in own]
        table = table.join(own, on="Participant")
        note += f" {prefix or 'The clusters are those of'}{':' * bool(prefix)} {title}."
    listing = part(
        "table",
        list(table.columns),
        list(table.itertuples(index=False)),
        numbers_from=1 + len({"Odd in", "Session"} & set(table)),
        sortable=True,
        marked=range(rows["flags"].notna().sum()),
    )
    return part("captioned", contrast, part("beside", _scatter(rows).svg(), listing, note))


def participants_figure(page: Page, analysis: Analysis) -> Markup:
    if not (name := analysis.record.get("ParticipantChecks")):
        return Markup()
    contrasts = page.table(name).groupby("contrast", sort=False)
    return Markup().join(_contrast_figure(page, analysis, *each) for each in contrasts)
