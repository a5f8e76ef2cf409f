"""One self-contained page for a participant or the group, made from the output folder alone."""

import logging
from fnmatch import fnmatch
from importlib.resources import files
from pathlib import Path
from typing import Any

from markupsafe import Markup

from bids_bayes import __version__
from bids_bayes.derivatives.read import Analysis, read_analyses
from bids_bayes.derivatives.records import AnalysisRecord
from bids_bayes.derivatives.write.atomic import write_text
from bids_bayes.errors import MissingInputError
from bids_bayes.reports.checks import run_checks
from bids_bayes.reports.cortex_names import cortex_names
from bids_bayes.reports.estimators import estimator_figures
from bids_bayes.reports.figures import table_figure
from bids_bayes.reports.inputs import inputs_section
from bids_bayes.reports.layers import STYLES, Painter, affordable_rank
from bids_bayes.reports.maps import contrast_maps
from bids_bayes.reports.methods import collect_methods, methods_section
from bids_bayes.reports.page import Page, key_title, render
from bids_bayes.reports.space import Space
from bids_bayes.reports.summary import (
    Members,
    analysis_summary,
    analysis_title,
    by_contrast,
    formula,
    leading,
)
from bids_bayes.reports.trust import cross_validation
from bids_bayes.reports.volumes import load_volume

log = logging.getLogger("bids_bayes")

MOST_UNFOLDED = 4
_OUTDATED = (
    "The output folder holds results that were made from other inputs or settings. They are left "
    "out of this report; run the estimator again to replace them."
)


def write_report(output_dir: Path, participant: str | None) -> Path:
    """Write the page and the methods text of a participant, given without prefix, or the group."""
    name = "group" if participant is None else f"sub-{participant}"
    analyses = read_analyses(output_dir, participant)
    if not analyses:
        raise MissingInputError(
            f"{output_dir} holds no results for {name}. Run the analysis before its report."
        )
    titles = [analysis_title(analysis.record) for analysis in analyses]
    methods, stem = collect_methods(analyses, titles), f"logs/{name}_CITATION"
    write_text(output_dir / f"{stem}.md", methods.markdown())
    write_text(output_dir / f"{stem}.bib", methods.bibtex())

    page, rank = Page(output_dir), affordable_rank(analyses)
    sections = [
        _section(page, analysis, f"a{index}", title if len(analyses) > 1 else "", rank)
        for index, (analysis, title) in enumerate(zip(analyses, titles, strict=True), 1)
    ]
    html = render(
        "report.html",
        title="Group report" if participant is None else f"Participant {participant}",
        version=__version__,
        sections=sections,
        methods=page.block("the methods", methods_section, methods, stem),
        abridged=rank < max(style.rank for style in STYLES.values()),
        page=page,
        style=_static("report.css", "surface*.css"),
        script=_static("slices.js", "surface*.js", "viewer.js", "report.js"),
    )
    write_text(path := output_dir / f"{name}.html", str(html))
    return path


def _static(*patterns: str) -> Markup:
    present = sorted((files("bids_bayes.reports") / "static").iterdir(), key=lambda f: f.name)
    wanted = (file for pattern in patterns for file in present if fnmatch(file.name, pattern))
    return Markup("".join(file.read_text(encoding="utf-8") for file in wanted))


def load_space(page: Page, record: AnalysisRecord) -> Space:
    if record["Mask"].endswith(".nii.gz"):
        return load_volume(page, record)
    from bids_bayes.reports.surface import load_surface  # a volume's report need not import it

    space = load_surface(page, record)
    with page.guard("the anatomical names", []):
        space.vertex_names, note = cortex_names(record["Entities"])
        space.naming_note = note or space.naming_note
    return space


def _collect_warnings(page: Page, analysis: Analysis, source: str, covered: set[str]) -> None:
    """Those that no check stands for."""
    origins = [("", analysis.record["Warnings"])]
    origins += [(fit["Estimator"], fit["Warnings"]) for fit in analysis.fits]
    origins += [("", check["Warnings"]) for check in analysis.checks]
    origins += [(name, [_OUTDATED]) for name in analysis.outdated]
    for origin, warnings in origins:
        for text in (text for text in warnings if text not in covered):
            page.warn(text, ", ".join(filter(None, [source, origin])))


def _check_staleness(page: Page, analysis: Analysis, source: str) -> None:
    from bids_bayes.cohort.staleness import stale_reason  # slow to import

    with page.guard("whether the result is stale", []):
        if reason := stale_reason(page.output_dir, analysis):
            page.stale.append(f"{source}: {reason}" if source else reason)
            log.warning("%s", page.stale[-1])


def _painter(page: Page, record: AnalysisRecord, rank: int, notes: list[Markup]) -> Painter | None:
    with page.guard("any map", notes):
        return Painter(load_space(page, record), _units(record), rank)
    return None


def _units(record: AnalysisRecord) -> str:
    return "% signal change" if record["Units"].startswith("percent") else record["Units"]


def _contrast(
    page: Page, record: AnalysisRecord, painter: Painter | None, members: Members, brief: bool
) -> dict[str, Any]:
    key = members[0][1]["Key"]
    formulas = {contrast["Name"]: formula(contrast["Weights"]) for contrast in record["Contrasts"]}
    maps, preview, failures = Markup(), Markup(), list[Markup]()
    if painter:
        with page.guard(f"the maps of {key_title(key)}", failures):
            maps, preview = contrast_maps(page, painter, members, brief)
    regions = [
        (fit["Estimator"], page.block(table["File"], table_figure, table, _units(record)))
        for fit, _ in members
        for table in fit["Tables"]
        if table.get("Figure") == "regions" and table["Key"] == key
    ]
    return {
        "title": key_title(key),
        "formula": formulas.get(key.get("term") or key.get("contrast", ""), ""),
        "maps": maps + Markup().join(failures),
        "preview": preview,
        "regions": regions,
        "open": None if brief else members[leading(members)][0]["Estimator"],
    }


def _section(page: Page, analysis: Analysis, anchor: str, source: str, rank: int) -> dict[str, Any]:
    """The parts of one analysis. `source` names it in warnings, where the page has several."""
    record, fits = analysis.record, analysis.fits
    if record["Level"] == "group":
        _check_staleness(page, analysis, source)
    checks = run_checks(page, analysis)
    _collect_warnings(page, analysis, source, {t for c in checks for t in c.verdict.covers})
    no_maps: list[Markup] = []
    painter = _painter(page, record, rank, no_maps)
    space, groups = painter.space if painter else None, by_contrast(fits).values()
    brief = len(groups) > MOST_UNFOLDED
    contrasts = [_contrast(page, record, painter, members, brief) for members in groups]
    previews = {} if brief else {each["title"]: each["preview"] for each in contrasts}
    own_names = record["Atlas"] and space and space.naming_note == Space.naming_note
    return {
        "anchor": anchor,
        "title": analysis_title(record),
        "summary": page.block("the summary", analysis_summary, analysis, space, anchor, previews),
        "naming": space.naming_note if space and not own_names else "",
        "no_maps": Markup().join(no_maps),
        "contrasts": contrasts,
        "models": Markup().join(
            page.block(
                f"the figures of {fit['Estimator']}",
                estimator_figures,
                painter,
                fit,
                _units(record),
            )
            for fit in fits
        ),
        "checks": checks,
        "held_out": [
            page.block(each["File"], cross_validation, each)
            for each in analysis.checks
            if each["Check"] == "crossvalidation"
        ],
        "inputs": page.block("the inputs", inputs_section, painter, record),
        "analysis": analysis,
    }
