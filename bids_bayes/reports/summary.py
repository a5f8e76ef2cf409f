"""The first screen: what was analysed and what was found."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import AnalysisRecord, FitRecord, ResultRecord
from bids_bayes.reports.page import Page, counted, key_title, percent, render
from bids_bayes.reports.space import Space

Members = list[tuple[FitRecord, ResultRecord]]
MOST_NAMED = 3
_ENTITY_WORDS = {"task": "Task", "ses": "session", "res": "resolution", "den": "density"}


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


def _facts(record: AnalysisRecord, noun: str) -> list[str]:
    designs = record["Designs"]
    facts = [counted(len(record["Participants"]), "participant")]
    if record["Level"] == "participant":
        scans, censored = sum(d["Rows"] for d in designs), sum(d["Censored"] for d in designs)
        facts = [counted(len(designs), "run"), f"{counted(scans, 'scan')} ({censored} censored)"]
    facts.append(counted(record["Voxels"], noun))
    if record["Atlas"]:
        facts.append(f"atlas {record['Atlas']['Title']}")
    return [*facts, f"effects in {record['Units']}"]


def leading(members: Members) -> int:
    """The result that answers for a contrast: the first beside the GLM, whatever it found."""
    return next((i for i, (fit, _) in enumerate(members) if fit["Estimator"] != "glm"), 0)


def _name(space: Space | None, cluster: Mapping[Any, Any]) -> str | None:
    """The anatomy at a peak, else its region of the analysis's atlas, else its CIFTI structure."""
    structure = cluster.get("structure")
    if isinstance(structure, str):
        structure = re.sub(r"(.+) (left|right)$", r"\2 \1", structure.lower().replace("_", " "))
    names = (space and space.peak_name(cluster), cluster.get("region"), structure)
    return next((name for name in names if isinstance(name, str)), None)


def _only_negligible(space: Space, result: ResultRecord) -> int:
    """Where the two rules have other minima, a voxel can pass both. It is drawn as active."""
    small, active = (space.read(result["Masks"][rule]["File"]) for rule in ("negligible", "active"))
    return int(((small != 0) & (active == 0)).sum())


def _finding(
    page: Page, space: Space | None, fit: FitRecord, result: ResultRecord, n_voxels: int
) -> dict[str, Any]:
    counts = {name: mask["Voxels"] for name, mask in result["Masks"].items()}
    active = counts["active"]
    row: dict[str, Any] = {"fit": fit, "rule": result["ActiveRule"], "voxels": active}
    row |= {"share": percent(active / n_voxels), "clusters": None if active else 0, "largest": []}
    row |= {"guarantee": result["Masks"]["active"]["Guarantee"], "fading": counts.get("fading")}
    row["states"] = None
    if "negligible" in counts:
        with page.guard(f"the three states of {fit['Estimator']}", []):
            small = _only_negligible(space, result) if space else counts["negligible"]
            row["states"] = [active, small, n_voxels - active - small]
    if active:
        with page.guard(f"the clusters of {fit['Estimator']}", []):
            table = page.table(result["Clusters"])
            largest = table.nlargest(MOST_NAMED, "voxels").to_dict("records")
            for cluster in largest:
                cluster["name"] = _name(space, cluster)
            row |= {"clusters": len(table), "largest": largest}
    return row


def analysis_summary(
    page: Page, analysis: Analysis, space: Space | None, anchor: str, previews: Mapping[str, Markup]
) -> Markup:
    """`previews` has a picture of the leading result, for the contrasts that get one."""
    record, contrasts = analysis.record, []
    for title, members in by_contrast(analysis.fits).items():
        rows = [_finding(page, space, fit, result, record["Voxels"]) for fit, result in members]
        lead, preview = rows[leading(members)], previews.get(title)
        contrasts.append({"title": title, "rows": rows, "lead": lead, "preview": preview})
    noun = space.noun if space else "voxel"
    return render(
        "summary.html",
        facts=_facts(record, noun),
        contrasts=contrasts,
        noun=noun,
        anchor=anchor,
        analysis=analysis,
    )
