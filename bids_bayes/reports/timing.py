"""The check of the events' timing: one participant's curve, and the shifts of a group."""

import numpy as np
from markupsafe import Markup

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import FileRecord
from bids_bayes.reports.charts import FAINT, INK, Chart, colour
from bids_bayes.reports.members import Members
from bids_bayes.reports.page import Page, counted, number, part
from bids_bayes.reports.verdicts import Verdict, some

_CAUTION = (
    "Nothing is shifted automatically. A shift that is chosen from the same data biases the "
    "result, so confirm it from the logs of the acquisition. A second or two is normal variation "
    "of the haemodynamic response."
)
_MARKS = {
    "aligned": (colour(0), "well timed"),
    "shifted": (colour(1), "clearly shifted"),
    "undetermined": (FAINT, "too little response to judge"),
}


def is_timing(table: FileRecord) -> bool:
    return table["File"].endswith("_timing.tsv")


def _record(analysis: Analysis) -> FileRecord | None:
    return next(
        (table for fit in analysis.fits for table in fit["Tables"] if is_timing(table)), None
    )


def _checked(members: Members) -> dict[str, dict]:
    records = {label: _record(analysis) for label, analysis in members.items()}
    return {label: record["Metadata"] for label, record in records.items() if record}


def _finding(found: dict) -> str:
    if found["Verdict"] != "shifted":
        return found["Summary"]
    lag = found["BestShift"] - found["AppliedShift"]
    return f"The responses come {abs(lag):g} s {'later' if lag > 0 else 'earlier'} than modelled."


def timing_verdict(page: Page, analysis: Analysis) -> Verdict:
    if not (record := _record(analysis)):
        return Verdict("Timing", "unchecked", "This result holds no check of the onsets.")
    found = record["Metadata"]
    if found["Verdict"] == "aligned":
        return Verdict("Timing", "fine", found["Summary"])
    if found["Verdict"] == "undetermined":
        advice = "If you expected a response, compare the onsets with the logs of the acquisition."
        return Verdict("Timing", "unchecked", found["Summary"], advice)
    advice = (
        "Compare the onsets with the logs of the acquisition. If they are off, correct them or run "
        f"again with `--onset-shift {found['BestShift']:g}`. A shift that is chosen from these "
        "data alone biases the result."
    )
    covers = (text for fit in analysis.fits for text in fit["Warnings"] if "--onset-shift" in text)
    return Verdict("Timing", "look", _finding(found), advice, tuple(covers))


def group_timing_verdict(page: Page, members: Members) -> Verdict:
    checked = _checked(members)
    judged = {label: each for label, each in checked.items() if each["Verdict"] != "undetermined"}
    if not judged:
        cause = "respond too little to judge" if checked else "hold no check of the onsets"
        return Verdict("Timing", "unchecked", f"The participants' results {cause}.")
    median = number(
        np.median([each["BestShift"] - each["AppliedShift"] for each in judged.values()])
    )
    among = f"{len(judged)} of {len(members)} could be judged; their median shift is {median} s."
    if shifted := [label for label, each in judged.items() if each["Verdict"] == "shifted"]:
        advice = (
            "Compare their onsets with the logs of the acquisition. Correct the events, or give "
            "`--onset-shift` if all are off alike, and run both levels again."
        )
        return Verdict("Timing", "look", f"The onsets are off for {some(shifted)}. {among}", advice)
    return Verdict("Timing", "fine", f"No participant's onsets are clearly off. {among}")


def timing_figure(page: Page, analysis: Analysis) -> Markup:
    if not (record := _record(analysis)):
        return Markup()
    table, found = page.table(record["File"]), record["Metadata"]
    chart = Chart(table["shift"], np.r_[0, table["fit"]], "shift of the onsets (s)", "fit (mean F)")
    chart.line([found["AppliedShift"]] * 2, chart.y_span, INK, 1)
    chart.line(table["shift"], table["fit"], colour(0))
    best = table[table["chosen"].astype(bool)]
    mark = FAINT if found["Verdict"] == "undetermined" else colour(1)
    chart.points(best["shift"], best["fit"], 6, fill="none", stroke=mark, stroke_width=2)
    legend = [(INK, "as analysed"), (mark, f"best fit, at {number(found['BestShift'])} s")]
    body = part("panels", [("", chart)], legend, _CAUTION)
    return part("figure", record | {"Description": _finding(found), "Figure": "timing"}, body)


def group_timing_figure(page: Page, members: Members) -> Markup:
    if not (checked := _checked(members)):
        return Markup()
    shifts = np.array([each["BestShift"] - each["AppliedShift"] for each in checked.values()])
    verdicts = np.array([each["Verdict"] for each in checked.values()])
    chart = Chart.of_names(list(checked), np.r_[-3, 3, shifts], "best further shift (s)")
    for verdict, (fill, _) in _MARKS.items():
        chosen = np.flatnonzero(verdicts == verdict)
        chart.points(chosen, shifts[chosen], 4, [list(checked)[i] for i in chosen], fill=fill)
    legend = [mark for verdict, mark in _MARKS.items() if verdict in verdicts]
    caption = f"The shift of the onsets that fits best, in {counted(len(checked), 'result')}."
    return part("captioned", caption, part("panels", [("", chart)], legend, _CAUTION))
