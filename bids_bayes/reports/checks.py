"""Every check of one analysis: its line on the first screen, and its figure further down."""

from collections.abc import Callable
from typing import NamedTuple

from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.reports import motion, timing, trust
from bids_bayes.reports.inputs import HIGH_INFLATION, largest_inflation
from bids_bayes.reports.members import Members, read_members
from bids_bayes.reports.page import Page
from bids_bayes.reports.participants import participants_figure, participants_verdict
from bids_bayes.reports.verdicts import Verdict, convergence_verdict, design_verdict, null_verdict


class Check(NamedTuple):
    verdict: Verdict
    figure: Markup


def _timing(page: Page, analysis: Analysis, members: Members | None) -> Check:
    if members is None:
        return Check(timing.timing_verdict(page, analysis), timing.timing_figure(page, analysis))
    verdict = timing.group_timing_verdict(page, members)
    return Check(verdict, timing.group_timing_figure(page, members))


def _motion(page: Page, analysis: Analysis, members: Members | None) -> Check:
    if members is None:
        runs = motion.read_motion(page, analysis)
        return Check(motion.motion_verdict(runs, analysis), motion.motion_figure(runs))
    people = motion.read_group_motion(page, members)
    return Check(motion.group_motion_verdict(people, members), motion.group_motion_figure(people))


def _participants(page: Page, analysis: Analysis, members: Members | None) -> Check | None:
    if members is None:
        return None
    return Check(participants_verdict(page, analysis), participants_figure(page, analysis))


def _design(page: Page, analysis: Analysis, members: Members | None) -> Check:
    return Check(design_verdict(largest_inflation(page, analysis.record), HIGH_INFLATION), Markup())


def _convergence(page: Page, analysis: Analysis, members: Members | None) -> Check:
    return Check(convergence_verdict(page, analysis), trust.convergence(page, analysis.fits))


def _false_positives(page: Page, analysis: Analysis, members: Members | None) -> Check:
    records = (each for each in analysis.checks if each["Check"] == "nullcheck")
    figure = Markup().join(trust.null_check(page, record) for record in records)
    return Check(null_verdict(page, analysis), figure)


_CHECKS: dict[str, Callable[[Page, Analysis, Members | None], Check | None]] = {
    "Participants": _participants,
    "Timing": _timing,
    "Motion": _motion,
    "Design": _design,
    "Convergence": _convergence,
    "False positives": _false_positives,
}


def run_checks(page: Page, analysis: Analysis) -> list[Check]:
    """A check that cannot be read counts as not made, never as passed."""
    group = analysis.record["Level"] == "group"
    members = read_members(page, analysis.record) if group else None
    checks = []
    for topic, make in _CHECKS.items():
        failures: list[Markup] = []
        with page.guard(f"the check of {topic.lower()}", failures):
            if check := make(page, analysis, members):
                checks.append(check)
        if failures:
            checks.append(
                Check(Verdict(topic, "unchecked", "Its files cannot be read."), failures[0])
            )
    return checks
