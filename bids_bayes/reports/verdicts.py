"""The first screen's answer to whether the result can be trusted, a line for each topic."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from bids_bayes.derivatives.read import Analysis
from bids_bayes.derivatives.records import FitRecord
from bids_bayes.reports.page import Page, number, percent

MOST_NAMED = 6


class Verdict(NamedTuple):
    """`advice` says what to do. `covers` holds the warnings that this line stands for."""

    topic: str
    state: Literal["fine", "look", "unchecked"]
    finding: str
    advice: str = ""
    covers: tuple[str, ...] = ()


def some(names: Sequence[str]) -> str:
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + rest


def _longer_chains(fit: FitRecord, warnings: Sequence[str]) -> list[str]:
    of_edges = ["connectivity:" in text for text in warnings]
    variational = any("Converged" in each["Diagnostics"] for each in fit["Results"])
    own = ("max_iterations",) if variational else ("iterations", "draws")
    names = [name for name in own if name in fit["Settings"]][: not (warnings and all(of_edges))]
    lengths = {name: fit["Settings"][name] for name in names}
    if lengths.get("iterations") == "auto":
        lengths["iterations"] = max(r["Diagnostics"].get("Iterations", 0) for r in fit["Results"])
    if any(of_edges):
        drawn = (each["Diagnostics"].get("Draws", 0) for each in fit["Networks"])
        lengths["connectivity_iterations"] = max(drawn, default=0)
    return [f"{fit['Estimator']}.{name}={4 * n}" for name, n in lengths.items() if n]


def convergence_verdict(page: Page, analysis: Analysis) -> Verdict:
    poor, settings, medians = [], [], {}
    covers: list[str] = []
    for fit in analysis.fits:
        if warnings := [text for text in fit["Warnings"] if "converge" in text]:
            poor += [f"{fit['Estimator']}, {text.split(' Run more')[0]}" for text in warnings]
            settings += _longer_chains(fit, warnings)
            covers += warnings
        elif any(each["Diagnostics"].get("Converged") is False for each in fit["Results"]):
            poor.append(f"{fit['Estimator']} stopped at its limit of iterations.")
            settings += _longer_chains(fit, [])
        figures = [each["Diagnostics"].get("RhatMedian") for each in fit["Results"]]
        if any(figures):
            medians[fit["Estimator"]] = max(filter(None, figures))
    if poor:
        flag = f", as with `--set {' '.join(settings)}`" if settings else ""
        advice = f"Run it for longer{flag}, before you report that result."
        more = f" {len(poor) - 2} more results have this warning." if len(poor) > 2 else ""
        return Verdict("Convergence", "look", " ".join(poor[:2]) + more, advice, tuple(covers))
    if not medians:
        return Verdict(
            "Convergence", "fine", "No estimator warned, and none has chains to compare."
        )
    figures_text = ", ".join(f"{value:.3f} for {name}" for name, value in medians.items())
    return Verdict("Convergence", "fine", f"No sampler warned. Median R‑hat is {figures_text}.")


def null_verdict(page: Page, analysis: Analysis) -> Verdict:
    topic = "False positives"
    record = next((each for each in analysis.checks if each["Check"] == "nullcheck"), None)
    if record is None:
        advice = "To measure them on these data, add `--null-check 20`."
        return Verdict(topic, "unchecked", "", advice)
    if high := tuple(text for text in record["Warnings"] if "no effect can exist" in text):
        advice = "Look for motion or other noise that the design leaves out, and report this rate."
        return Verdict(topic, "look", " ".join(high), advice, high)
    rows = (row for row in page.table(record["File"]).itertuples() if row.active)
    rates = [f"{row.estimator} flags {percent(row.mean_rate)}" for row in rows]
    if not rates:
        return Verdict(topic, "unchecked", "No estimator could be refitted.")
    return Verdict(topic, "fine", f"Where no effect can exist, {', '.join(rates)} of the mask.")


def design_verdict(inflation: dict[str, float], limit: float) -> Verdict:
    """`inflation` has the largest variance inflation of each regressor of interest."""
    if high := [name for name, value in inflation.items() if value > limit]:
        return Verdict(
            "Design",
            "look",
            f"The other regressors largely explain {some(high)} (variance inflation above "
            f"{limit:g}), so contrasts that involve them may be imprecise.",
            "See which regressor each resembles. Leave out a redundant one, or contrast "
            "conditions with each other and not with the baseline.",
        )
    if not inflation:
        return Verdict("Design", "fine", "No regressor competes with another.")
    largest = number(max(inflation.values()))
    return Verdict(
        "Design", "fine", f"The regressors are distinct (variance inflation ≤ {largest})."
    )
