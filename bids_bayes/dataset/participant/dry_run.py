"""A survey as text, for --dry-run."""

import math
from collections.abc import Iterator, Mapping

from bids_bayes.dataset.participant.plans import ParticipantPlan, RunPlan, Survey


def describe(survey: Survey) -> str:
    """What would be fitted, and what stands in the way."""
    lines = [line for plan in survey.plans for line in (*_plan_lines(plan), "")]
    lines += [f"Note: {note}" for note in survey.notes]
    lines += [f"Problem: {error}" for error in survey.problems.errors]
    lines.append(f"Analyses that can run: {len(survey.plans)}.")
    return "\n".join(lines)


def _plan_lines(plan: ParticipantPlan) -> Iterator[str]:
    yield "_".join(f"{name}-{value}" for name, value in plan.entities.items())
    shape = " x ".join(map(str, plan.geometry.shape))
    size = " x ".join(f"{each:.3g}" for each in plan.geometry.voxel_size)
    if plan.geometry.on_surface:
        yield f"  Surface: {math.prod(plan.geometry.shape):,} vertices or grayordinates"
    else:
        yield f"  Grid: {shape} voxels of {size} mm"
    if plan.atlas:
        yield f"  Atlas: {plan.atlas.title}, {len(plan.atlas.names)} regions"
    for run in plan.runs:
        yield f"  Run: {run.bold}"
        yield from (f"    {line}" for line in _run_lines(run))
        if (mask := plan.mask or run.mask) or not plan.geometry.on_surface:
            yield f"    Mask: {mask.name if mask else 'none found'}"
    for contrast in plan.contrasts:
        yield f"  Contrast {contrast.name} = {'; '.join(map(_sum, contrast.rows))}"
    yield from (f"  Note: {note}" for note in plan.notes)


def _run_lines(run: RunPlan) -> Iterator[str]:
    design = run.design
    pace = f"{design.repetition_time:g} s{'' if design.evenly_spaced else ' on average'}"
    yield (
        f"Scans: {design.keep.sum()} of {len(design.keep)} kept, one every {pace} "
        f"from {design.frame_times[0]:g} s"
    )
    conditions = (
        f"{name} ({len(design.events[name].onsets)} events)" if name in design.events else name
        for name in design.task_names
    )
    yield f"Conditions: {', '.join(conditions)}"
    drifts = [name for name in design.nuisance_names if name.startswith("drift_")]
    confounds = [name for name in design.nuisance_names if name not in ("intercept", *drifts)]
    yield f"Confounds: {', '.join(confounds) or 'none'}; {len(drifts)} drift terms"
    yield f"Tables: {', '.join(path.name for path in run.sources if path.suffix == '.tsv')}"


def _sum(weights: Mapping[str, float]) -> str:
    return " ".join(f'{weight:+g}*"{name}"' for name, weight in weights.items())
