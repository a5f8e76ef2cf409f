"""Head motion: each run's framewise displacement, and each participant's in a group."""

from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from bids_bayes.dataset.participant.confounds import MOTION, SCRUB_THRESHOLD
from bids_bayes.derivatives.read import Analysis
from bids_bayes.reports.charts import INK, Chart, colour
from bids_bayes.reports.members import Members
from bids_bayes.reports.page import Page, counted, number, part
from bids_bayes.reports.verdicts import Verdict, some

HEAD_RADIUS_MM, MOST_MOVED, LARGEST_JUMP_MM, MOST_OPEN = 50, 0.2, 3.0, 4
_LIMITS = (
    f"more than {MOST_MOVED:.0%} of the scans moved over {SCRUB_THRESHOLD:g} mm, "
    f"or an analysed one over {LARGEST_JUMP_MM:g} mm"
)


class Motion(NamedTuple):
    """One run's framewise displacement in mm, and which of its scans were analysed."""

    label: str
    displacement: np.ndarray
    keep: np.ndarray

    @property
    def analysed(self) -> np.ndarray:
        return self.displacement[self.keep & np.isfinite(self.displacement)]

    @property
    def high(self) -> bool:
        """Censoring removes a single jump, but does not make a restless run a good one."""
        moved = np.mean(self.displacement > SCRUB_THRESHOLD)
        return bool(moved > MOST_MOVED or self.analysed.max() > LARGEST_JUMP_MM)


def read_motion(page: Page, analysis: Analysis) -> list[Motion]:
    """As recorded, or else from the design's motion parameters, as Power et al. (2012) do."""
    runs = []
    for design in analysis.record["Designs"]:
        recorded = design.get("Displacement")
        if recorded and not design["Censored"]:
            runs.append(
                Motion(design["Label"], np.array(recorded, float), np.ones(len(recorded), bool))
            )
            continue
        table = page.table(design["File"])
        if recorded:
            displacement = np.array(recorded, float)
        elif set(MOTION) <= set(table) and "StatsModel" not in analysis.record["Recipe"]:
            # A Stats Model may have rescaled them.
            lengths = [HEAD_RADIUS_MM if name.startswith("rot") else 1 for name in MOTION]
            displacement = np.r_[np.nan, np.abs(np.diff(table[list(MOTION)], axis=0)) @ lengths]
        else:
            continue
        runs.append(Motion(design["Label"], displacement, ~table["censored"].to_numpy(bool)))
    return [run for run in runs if run.analysed.size]


def _mean(runs: list[Motion]) -> float:
    return float(np.concatenate([run.analysed for run in runs]).mean())


def motion_verdict(runs: list[Motion], analysis: Analysis) -> Verdict:
    if not runs:
        advice = "Check it in the report of your preprocessing."
        return Verdict("Motion", "unchecked", "This result holds no motion parameters.", advice)
    moved = sum(np.count_nonzero(run.analysed > SCRUB_THRESHOLD) for run in runs)
    figures = (
        f"Mean framewise displacement is {number(round(_mean(runs), 2))} mm. Of the analysed "
        f"scans, {moved or 'none'} moved over {SCRUB_THRESHOLD:g} mm."
    )
    designs, threshold = analysis.record["Designs"], _threshold(analysis)
    if (unknown := len(designs) - len(runs)) > 0:
        figures += f" Motion is unknown in {unknown} of the runs."
    covers: tuple[str, ...] = ()
    if threshold is not None:
        censored = counted(sum(design["Censored"] for design in designs), "scan")
        figures += f" With the limit at {threshold:g} mm, the censoring took {censored} in all."
        covers = tuple(text for text in analysis.record["Warnings"] if "scans moved more" in text)
    if not (high := [run for run in runs if run.high]):
        return Verdict("Motion", "fine", figures, covers=covers)
    advice = "Leave the run out with `--bids-filter-file`, and see whether the map holds."
    if threshold is None or threshold > SCRUB_THRESHOLD:
        advice = f"Censor those scans with `--fd-threshold {SCRUB_THRESHOLD:g}`, or l{advice[1:]}"
    finding = f"In {some([run.label for run in high])}, {_LIMITS}. {figures}"
    return Verdict("Motion", "look", finding, advice, covers)


def _threshold(analysis: Analysis) -> float | None:
    return analysis.record["Recipe"].get("FramewiseDisplacementThreshold")


def read_group_motion(page: Page, members: Members) -> dict[str, list[Motion]]:
    people = {label: read_motion(page, analysis) for label, analysis in members.items()}
    return {label: runs for label, runs in people.items() if runs}


def group_motion_verdict(people: dict[str, list[Motion]], members: Members) -> Verdict:
    if not people:
        advice = "Check it in the reports of your preprocessing."
        return Verdict("Motion", "unchecked", "The inputs hold no motion parameters.", advice)
    means = [round(_mean(runs), 2) for runs in people.values()]
    figures = f"Mean framewise displacement is {number(min(means))} to {number(max(means))} mm."
    if (unknown := len(members) - len(people)) > 0:
        figures += f" It is unknown for {unknown} of {len(members)}."
    if high := [label for label, runs in people.items() if any(run.high for run in runs)]:
        advice = (
            f"See whether the map holds with `--fd-threshold {SCRUB_THRESHOLD:g}` at both levels, "
            "or without them (`--exclude-participant`)."
        )
        return Verdict("Motion", "look", f"In a run of {some(high)}, {_LIMITS}. {figures}", advice)
    return Verdict("Motion", "fine", figures)


def motion_figure(runs: list[Motion]) -> Markup:
    """The runs with most motion come first, and all share one scale."""
    if not runs:
        return Markup()
    top = max(1.2 * SCRUB_THRESHOLD, *(np.nanmax(run.displacement) for run in runs))
    panels = []
    for run in sorted(runs, key=lambda run: (not run.high, -np.nanmean(run.displacement))):
        scans = np.arange(1, len(run.keep) + 1)
        chart = Chart(scans, [0, top], "scan", "displacement (mm)", (440, 160))
        chart.line(scans[[0, -1]], [SCRUB_THRESHOLD] * 2, INK, 0.7)
        chart.line(scans, run.displacement, colour(int(run.high)), 1)
        chart.points(
            scans[~run.keep], np.nan_to_num(run.displacement[~run.keep]), 3.5, fill=colour(3)
        )
        panels.append((run.label, chart))
    legend = [(INK, f"{SCRUB_THRESHOLD:g} mm"), (colour(3), "censored scan")]
    body = part("panels", panels[:MOST_OPEN], legend, more=panels[MOST_OPEN:])
    return part("captioned", "How far the head moved from each scan to the next.", body)


def group_motion_figure(people: dict[str, list[Motion]]) -> Markup:
    if not people:
        return Markup()
    means = [_mean(runs) for runs in people.values()]
    chart = Chart.of_names(list(people), [0, *means], "mean displacement (mm)")
    for index, (label, runs) in enumerate(people.items()):
        fill = colour(int(any(run.high for run in runs)))
        chart.points([index], [means[index]], 4, [label], fill=fill)
    body = part(
        "panels", [("", chart)], [(colour(1), "much motion")], f"Much motion: in a run, {_LIMITS}."
    )
    return part("captioned", "Each participant's mean framewise displacement.", body)
