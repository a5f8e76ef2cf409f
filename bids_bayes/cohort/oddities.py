"""The table of a cohort's participants, and a warning about each one who is odd."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from bids_bayes.checks import participants as judges
from bids_bayes.cohort.plans import Member
from bids_bayes.errors import listed
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.shared.summary.group import working_of

COLUMNS = {
    "participant_id": "The participant.",
    "session_id": "The session, if results are by session.",
    "contrast": "The contrast whose map is judged.",
    "scale": "The map's median absolute value, over the typical participant's.",
    "pattern": "Its likeness to the others' common pattern, from -1 (reversed) to 1.",
    "coverage": "Its number of voxels, over the typical participant's.",
    "motion": "The mean framewise displacement, in millimetres.",
    "weight": "The participant's weight in the fit: 1 unless glm.outliers is downweight.",
    "flags": "What is odd, among scale, sign, pattern, coverage and motion.",
}
_SAMPLED_VOXELS = 8192
_FINDINGS = {
    "scale": "values {scale:.3g} times the typical size",
    "sign": "a pattern opposite to the others' (likeness {pattern:.2f}), as if of reversed sign",
    "pattern": "a pattern unlike the others' (likeness {pattern:.2f})",
    "coverage": "a coverage of only {coverage:.0%} of the typical mask",
    "motion": "much motion ({motion:.2f} mm from scan to scan)",
}


def examine(
    data: GroupData, members: Sequence[Member], sizes: Mapping[str, int]
) -> tuple[dict[str, list], list[str]]:
    """A row for each member and contrast. `sizes` are the members' numbers of voxels."""
    table: dict[str, list] = {name: [] for name in COLUMNS}
    findings: dict[Member, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    voxels = slice(None, None, (data.domain.n_voxels // _SAMPLED_VOXELS) | 1)
    for contrast, places in _places(data).items():
        used = [member for member in members if member.label in places]
        maps = np.empty((len(used), len(range(data.domain.n_voxels)[voxels])), np.float32)
        for row, member in zip(maps, used, strict=True):
            row[:] = data.subjects[member.label].effect(contrast, voxels)
        cells = [f"{member.entities.get('ses')} {places[member.label][0]}" for member in used]
        pattern, reversed_ = judges.judge_pattern(maps, np.unique(cells, return_inverse=True)[1])
        measures = {
            "scale": judges.judge_scale(maps),
            "pattern": pattern,
            "coverage": judges.judge_coverage(np.array([sizes[each.label] for each in used])),
            "motion": judges.judge_motion(np.array([_motion(each) for each in used])),
        }
        odd = {name: each.odd for name, each in measures.items()} | {"sign": reversed_}
        for position, member in enumerate(used):
            values = {name: float(each.values[position]) for name, each in measures.items()}
            flags = [name for name in _FINDINGS if odd[name][position]]
            for name in flags:
                findings[member][name][contrast] = _FINDINGS[name].format(**values)
            session = member.entities.get("ses")
            cells_of_row = values | {
                "participant_id": f"sub-{member.entities['sub']}",
                "session_id": session and f"ses-{session}",
                "contrast": contrast,
                "weight": places[member.label][1],
                "flags": ",".join(flags) or None,
            }
            for name, column in table.items():
                column.append(cells_of_row[name])
    if not any(table["session_id"]):
        del table["session_id"]
    return table, [_warning(each, findings[each], data) for each in members if each in findings]


def _places(data: GroupData) -> dict[str, dict[str, tuple[str, float]]]:
    """By contrast and subject: their levels of the design's factors, and their weight."""
    places: dict[str, dict[str, tuple[str, float]]] = defaultdict(dict)
    for sample in data.samples:
        design, weights = sample.design, np.ones(sample.design.n_people)
        if data.glm.outliers == "downweight":
            weights = working_of(
                data.reader(sample), data.domain.n_voxels, design, data.glm
            ).weights
        factors = design.matrix[:, [len(np.unique(each)) <= 3 for each in design.matrix.T]]
        for row, parts in enumerate(sample.observations):
            place = str(factors[row].tolist()), float(weights[design.person_of_row[row]])
            for part in parts:
                places[part.contrast].setdefault(part.subject, place)
    return places


def _motion(member: Member) -> float:
    designs = member.analysis.record["Designs"] if member.analysis else []
    moved = [mm for each in designs for mm in each.get("Displacement", ()) if mm is not None]
    return float(np.mean(moved)) if moved else np.nan


def _warning(member: Member, findings: Mapping[str, Mapping[str, str]], data: GroupData) -> str:
    """Each finding has the figure of the first contrast that shows it."""
    parts = [
        next(iter(each.values())) + f" in {listed(each, 3)}" * (name not in ("coverage", "motion"))
        for name, each in findings.items()
    ]
    remedies = [f"leave them out with --exclude-participant {member.entities['sub']}"]
    if "coverage" in findings and not data.samples[0].partial:
        remedies.append("keep the voxels that they lack with --min-coverage")
    if data.glm.outliers == "keep" and set(findings) != {"coverage"}:
        remedies.append("let such people count less with --set glm.outliers=downweight")
    return (
        f"{member.label} is odd: it has {'; and '.join(parts)}. Nobody was dropped. Check their "
        f"data; you can {', or '.join(remedies)}."
    )
