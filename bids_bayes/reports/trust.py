"""The tables of convergence, the null check and cross-validation."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from markupsafe import Markup

from bids_bayes.derivatives.records import CheckRecord, FitRecord
from bids_bayes.reports.estimators import few_subjects, without_subject
from bids_bayes.reports.figures import table_figure
from bids_bayes.reports.page import Page, key_title, part, percent, render

# Each diagnostic's heading, and how to take the worst over the participants of a joint fit.
DIAGNOSTICS = {
    "Chains": ("Chains", min),
    "Draws": ("Draws a chain", min),
    "RhatMedian": ("Median R‑hat", max),
    "RhatMax": ("Largest R‑hat", max),
    "RhatShareAbove1.1": ("R‑hat above 1.1", max),
    "EssBulkMedian": ("Median bulk ESS", min),
    "EssBulkMin": ("Least bulk ESS", min),
    "EssTailMin": ("Least tail ESS", min),
}


def _diagnostic_rows(fit: FitRecord) -> list[list]:
    groups: dict[str, list[dict]] = {}
    for result in fit["Results"]:
        worst = " (worst participant)" if "subject" in result["Key"] else ""
        groups.setdefault(without_subject(result["Key"]) + worst, []).append(result["Diagnostics"])
    groups |= {f"network {each['Name']}": [each["Diagnostics"]] for each in fit["Networks"]}
    rows = []
    for title, members in groups.items():
        cells = []
        for name, (_, worst_of) in DIAGNOSTICS.items():
            value = worst_of((m[name] for m in members if m.get(name) is not None), default=None)
            if value is not None and name.startswith("Rhat"):
                value = percent(value) if "Share" in name else f"{value:.3f}"
            cells.append(value)
        if any("RhatMax" in member for member in members):
            rows.append([fit["Estimator"], title, *cells])
    return rows


def _other_diagnostics(diagnostics: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in diagnostics.items()
        if name not in DIAGNOSTICS and not isinstance(value, dict | list)
    }


def convergence(page: Page, fits: Sequence[FitRecord]) -> Markup:
    rows = [row for fit in fits for row in _diagnostic_rows(fit)]
    traces = [
        (
            f"{fit['Estimator']} {key_title(table['Key'])}",
            page.block(table["File"], table_figure, table, ""),
        )
        for fit in fits
        for table in few_subjects(fit["Tables"])
        if table.get("Figure") == "traces"
    ]
    header = ["Estimator", "Result", *(heading for heading, _ in DIAGNOSTICS.values())]
    others = {
        f"{fit['Estimator']} {key_title(result['Key'])}": figures
        for fit in fits
        for result in fit["Results"]
        if "subject" not in result["Key"] and (figures := _other_diagnostics(result["Diagnostics"]))
    }
    if not (rows or others or traces):
        return Markup()
    return part("convergence", header, rows, others, traces)


def null_check(page: Page, record: CheckRecord) -> Markup:
    rows = page.table(record["File"]).to_dict("records")
    return render("null_check.html", record=record, rows=rows)


def cross_validation(page: Page, record: CheckRecord) -> Markup:
    """A row for each estimator and smoothing width, and a column for each effect."""
    scores: dict[str, dict[str, float]] = {}
    for row in page.table(record["File"]).itertuples():
        effect = ", ".join(str(name) for name in (row.contrast, row.term) if pd.notna(name))
        width = f", smoothed {row.smoothing_mm:g} mm" if row.smoothing_mm else ""
        scores.setdefault(effect, {})[f"{row.estimator}{width}"] = row.r2
    predictors = list(dict.fromkeys(name for column in scores.values() for name in column))
    return render("cross_validation.html", record=record, scores=scores, predictors=predictors)
