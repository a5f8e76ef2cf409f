"""The first screen: what was analysed and what was found."""

from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import AnalysisRecord, FitRecord, ResultRecord
from bids_bayes.reports.page import Page, counted, key_title, percent, render

Members = list[tuple[FitRecord, ResultRecord]]
_ENTITY_WORDS = {"task": "Task", "ses": "session", "res": "resolution"}


def analysis_title(record: AnalysisRecord) -> str:
    entities = sorted(record["Entities"].items(), key=lambda item: item[0] != "task")
    words = (f"{_ENTITY_WORDS.get(name, name)} {text}" for name, text in entities if name != "sub")
    return ", ".join(words) or "Analysis"


def by_contrast(fits: Sequence[FitRecord]) -> dict[str, Members]:
    """The results of all estimators under the title of their key, without participants' maps."""
    groups: dict[str, Members] = {}
    for fit in fits:
        for result in fit["Results"]:
            if "subject" not in result["Key"]:
                groups.setdefault(key_title(result["Key"]), []).append((fit, result))
    return groups


def formula(weights: Sequence[Mapping[str, float]]) -> str:
    """Contrast weights as in "house − face", with the rows of an F contrast apart."""

    def term(name: str, weight: float) -> str:
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} × "
        return f"{'−' if weight < 0 else '+'} {factor}{name}"

    rows = (" ".join(term(*item) for item in row.items() if item[1]) for row in weights)
    return "; ".join(row.removeprefix("+ ") for row in rows)


def _facts(record: AnalysisRecord) -> list[str]:
    designs = record["Designs"]
    facts = [counted(len(record["Participants"]), "participant")]
    if record["Level"] == "participant":
        scans, censored = sum(d["Rows"] for d in designs), sum(d["Censored"] for d in designs)
        facts = [counted(len(designs), "run"), f"{counted(scans, 'scan')} ({censored} censored)"]
    facts.append(counted(record["Voxels"], "voxel"))
    if record["Atlas"]:
        facts.append(f"atlas {record['Atlas']['Title']}")
    return [*facts, f"effects in {record['Units']}"]


def _finding(page: Page, fit: FitRecord, result: ResultRecord, n_voxels: int) -> dict[str, Any]:
    active = result["Masks"]["active"]["Voxels"]
    row = {"fit": fit, "rule": result["ActiveRule"], "voxels": active, "largest": None}
    row |= {"share": percent(active / n_voxels), "clusters": None if active else 0}
    if active:
        with page.guard(f"the clusters of {fit['Estimator']}", []):
            table = page.table(result["Clusters"])
            largest = table.to_dict("records")[table["voxels"].argmax()]
            row |= {"clusters": len(table), "largest": largest}
    return row


def analysis_summary(page: Page, analysis: Analysis, anchor: str) -> Markup:
    record = analysis.record
    findings = {
        title: [_finding(page, fit, result, record["Voxels"]) for fit, result in members]
        for title, members in by_contrast(analysis.fits).items()
    }
    return render(
        "summary.html",
        title=analysis_title(record),
        facts=_facts(record),
        findings=findings,
        anchor=anchor,
        analysis=analysis,
    )
