"""What a participant's GLM says about the inputs: their timing, and what weakens the fit."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import residualize
from bids_bayes.design.types import RunDesign
from bids_bayes.models.base.data import Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.base.results import Key, Table
from bids_bayes.models.glm.timing import SHIFTS, Timing
from bids_bayes.models.shared.temporal_noise import RESPONSE_HZ, lattice_step, pooled_noise

_SEEN = 0.2  # of the response's sum of squares
_BESIDE_BEST_RUN = 0.05
_RESPONSE_SECONDS = 32.0
_STOP_BAND = 0.01  # noise that fell as the fourth power of frequency would keep more


def timing_table(timing: Timing, applied: float) -> Table:
    """Shifts are totals, with the one that was `applied` to the onsets."""
    shifts = np.round(SHIFTS + applied, 6)
    best = float(shifts[timing.best])
    summary = {
        "aligned": f"The onsets fit the data: the best shift is {best:g} s.",
        "shifted": f"The data fit clearly better with the onsets shifted by {best:g} s.",
        "undetermined": "The response is too weak to judge the timing.",
    }[timing.verdict]
    return Table(
        Key(),
        "timing",
        {"shift": shifts, "fit": timing.fit, "chosen": np.arange(len(shifts)) == timing.best},
        "The mean F statistic of the most responsive voxels, with each shift, in seconds, added "
        "to the onsets in the events files.",
        "curve",
        {
            "BestShift": best,
            "AppliedShift": applied,
            "Verdict": timing.verdict,
            "Voxels": timing.voxels,
            "Summary": summary,
        },
    )


def timing_warnings(timing: Timing, applied: float) -> list[str]:
    if timing.verdict != "shifted":
        return []
    shift = SHIFTS[timing.best]
    more = "at least " if timing.best in (0, len(SHIFTS) - 1) else ""
    rivals = " or ".join(f"{SHIFTS[each] + applied:g}" for each in timing.rivals)
    return [
        f"The onsets look mistimed, and --onset-shift {shift + applied:g} would fit best"
        f"{' (in all, with the shift that was given)' if applied else ''}: responses come "
        f"{more}{abs(shift):g} s {'later' if shift > 0 else 'earlier'} than modelled. "
        f"{f'A shift of {rivals} s fits about as well. ' if rivals else ''}"
        "Nothing was shifted for you. A shift chosen from the same data biases the result, so "
        "confirm it from the scanner's and the stimulus program's logs, and check whether dummy "
        "scans were removed."
    ]


def barely_observed(designs: Sequence[RunDesign], settings: FirstLevelSettings) -> list[str]:
    """A note on each condition that some run has, and says next to nothing about."""
    information: dict[str, dict[int, float]] = {}
    for number, design in enumerate(designs, start=1):
        free = residualize(design.task[design.keep], design.nuisance[design.keep])
        for name, squares in zip(design.task_names, np.sum(free**2, axis=0), strict=True):
            information.setdefault(name, {})[number] = squares
    notes = []
    for name, by_run in information.items():
        least = _BESIDE_BEST_RUN * max(by_run.values())
        weak = [
            str(number)
            for number, squares in by_run.items()
            if squares < least or _share_seen(designs[number - 1], name) < _SEEN
        ]
        if not weak:
            continue
        if len(weak) == len(by_run):
            advice = "Its effect is very uncertain: consider leaving it out of a group analysis."
        elif settings.runs == "mean":
            advice = "That can ruin a plain mean of runs: use --set glm.runs=joint."
        else:
            advice = "Runs count by their precision, so the others decide its effect."
        notes.append(
            f"The condition {name!r} is barely observed in run{'s' * (len(weak) > 1)} "
            f"{', '.join(weak)} of {len(designs)}: its events are few, censored or at the edge "
            f"of the run. {advice}"
        )
    return notes


def _share_seen(design: RunDesign, name: str) -> float:
    """Of the response to the events that begin before the run ends."""
    if name not in design.events:
        return 1.0
    times, step = design.frame_times, design.repetition_time
    after = times[-1] + np.arange(step, _RESPONSE_SECONDS, step)
    column = design.task[:, design.task_names.index(name)]
    whole = np.sum(column**2) + np.sum(convolve(design.events[name], after, design.hrf) ** 2)
    return float(np.sum(column[design.keep] ** 2) / whole)


def low_pass_warnings(run: Run) -> list[str]:
    """A filter that cuts into the response's own frequencies shows in the noise."""
    series = run.bold[:, :: -(-run.bold.shape[1] // 200)][run.design.keep]
    (lags,) = pooled_noise(series, run.design, FirstLevelSettings(noise="spectrum")).autocorrelation
    spectrum = np.fft.hfft(lags * np.hanning(2 * len(lags) + 1)[len(lags) : -1], 2 * len(lags))
    frequencies = np.fft.rfftfreq(len(spectrum), lattice_step(run.design))
    within, beyond = np.interp(
        [RESPONSE_HZ, 3 * RESPONSE_HZ], frequencies, spectrum[: len(frequencies)]
    )
    if beyond > _STOP_BAND * within:
        return []
    return [
        "The images look low-pass filtered: they have almost no noise at high frequencies. The "
        "design is not filtered, so effects and errors will be wrong. Use unfiltered images."
    ]
