"""What only one estimator makes: its tables, images, networks and participants' maps."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from bids_bayes.derivatives.records import FileRecord, FitRecord, ResultRecord
from bids_bayes.reports.figures import table_figure
from bids_bayes.reports.layers import OWN_PICTURE, Painter, Style, style_of
from bids_bayes.reports.maps import strip
from bids_bayes.reports.networks import edge_tests, network_figure
from bids_bayes.reports.page import Page, counted, key_title, part
from bids_bayes.reports.timing import is_timing

MOST_VOLUMES, MOST_SUBJECT_FIGURES, MOST_OPEN = 12, 3, 2


def without_subject(key: dict[str, str]) -> str:
    return key_title({name: text for name, text in key.items() if name != "subject"})


def few_subjects(records: Sequence[FileRecord]) -> list[FileRecord]:
    """All records, but of those that repeat for each participant only the first few."""
    seen: Counter[tuple[str, ...]] = Counter()
    kept = []
    for record in records:
        kind = (without_subject(record["Key"]), record.get("Figure", ""), record.get("Stat", ""))
        seen[kind] += "subject" in record["Key"]
        if "subject" not in record["Key"] or seen[kind] <= MOST_SUBJECT_FIGURES:
            kept.append(record)
    return kept


def image_figure(page: Page, painter: Painter, record: FileRecord) -> Markup:
    """A row of slices; or, for a 4D image, each volume cut through its peak.

    Only the slices that are drawn go into the page.
    """
    space = painter.space
    volumes, total = space.read_series(record["File"], MOST_VOLUMES)
    strips = []
    for index, volume in enumerate(volumes, 1):
        size = np.nan_to_num(np.abs(volume)) * space.mask
        cuts = space.cuts_through(size) if total > 1 else space.cuts(size)
        style = style_of(record["Stat"])
        style = style._replace(units=record.get("Units") or style.units)
        if total > 1:
            style = style._replace(title=f"{style.title} {index}", scale="signed")
        layer = painter.layer(volume, style, space.drawn(cuts) & (size > 0))
        strips.append(strip(space, cuts, layer | {"fades": True}))
    note = f"The first {len(volumes)} of {total} volumes. " if total > len(volumes) else ""
    note += "Each volume is cut through its peak." if total > 1 else ""
    return part("figure", record, part("gallery", strips, note))


def subjects_figure(
    page: Page, painter: Painter, title: str, results: Sequence[ResultRecord]
) -> Markup:
    """How many participants are active at each voxel, and the means of their own maps there."""
    space = painter.space
    stats = [stat for stat in results[0]["Maps"] if style_of(stat).rank <= OWN_PICTURE]
    count = np.zeros(space.mask.shape)
    sums = {stat: np.zeros(space.mask.shape) for stat in stats}
    for result in results:
        if result["Masks"]["active"]["Voxels"]:
            active = space.read(result["Masks"]["active"]["File"]) != 0
            count += active
            for stat in stats:
                sums[stat][active] += space.read(result["Maps"][stat])[active]
    somewhere = count > 0
    layers = [
        painter.layer(
            count, Style("Active in", "participants", "positive", 0), somewhere, len(results)
        )
    ]
    for stat in stats if somewhere.any() else ():
        style = style_of(stat)._replace(
            title=f"{style_of(stat).title}, mean of active participants"
        )
        layers.append(painter.layer(sums[stat] / np.maximum(count, 1), style, somewhere))
    strips = [strip(space, space.cuts(count), layer) for layer in layers]
    return part("subjects", f"{title}: {counted(len(results), 'participant')}", strips, results)


def _place(table: FileRecord) -> int:
    """Pictures come before plain tables, but the evidence for groups before their tree."""
    return -1 if table["File"].endswith("_grouping.tsv") else table.get("Figure") == "table"


def estimator_figures(page: Page, painter: Painter | None, fit: FitRecord, units: str) -> Markup:
    """Traces and timing are left to the checks, and region means to their contrast."""
    blocks = [page.block(network["Matrix"], network_figure, network) for network in fit["Networks"]]
    tests = (table for table in fit["Tables"] if table["File"].endswith("_edgetests.tsv"))
    blocks += [page.block(table["File"], edge_tests, table) for table in tests]
    folded: list[Markup] = []
    seen: Counter[str] = Counter()

    def add(kind: str, record: FileRecord, figure: Markup) -> None:
        """The first few figures of each kind are open, unless they are one participant's."""
        personal = "subject" in record["Key"]
        seen[kind] += not personal
        (folded if personal or seen[kind] > MOST_OPEN else blocks).append(figure)

    if painter:
        subjects = defaultdict(list)
        for result in fit["Results"]:
            if "subject" in result["Key"]:
                subjects[without_subject(result["Key"])].append(result)
        for title, results in subjects.items():
            what = f"the participants' maps of {fit['Estimator']} for {title}"
            blocks.append(page.block(what, subjects_figure, painter, title, results))
        for image in few_subjects(fit["Images"]):
            add(image["Stat"], image, page.block(image["File"], image_figure, painter, image))
    for table in sorted(few_subjects(fit["Tables"]), key=_place):
        if (kind := table.get("Figure", "none")) in ("none", "traces") or is_timing(table):
            continue
        if kind != "regions" or "subject" in table["Key"]:
            add(
                kind + table["Key"].get("desc", ""),
                table,
                page.block(table["File"], table_figure, table, units),
            )
    return part("estimator", fit, blocks, folded) if blocks or folded else Markup()
