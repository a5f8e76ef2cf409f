"""One contrast: the viewer, the estimators side by side, their overlap and their clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from markupsafe import Markup

from bids_bayes.derivatives.records import FEW_VOXELS, FitRecord, ResultRecord
from bids_bayes.reports.charts import Chart, colour
from bids_bayes.reports.clusters import cluster_table
from bids_bayes.reports.layers import (
    ONLY_WHERE_ACTIVE,
    OWN_PICTURE,
    PICTURED_WITHIN,
    STYLES,
    Painter,
    style_of,
)
from bids_bayes.reports.page import Page, counted, key_title, part, render
from bids_bayes.reports.space import Position, Space, robust_limit
from bids_bayes.reports.summary import Members, leading
from bids_bayes.reports.volumes import Volume


@dataclass(eq=False)
class Shown:
    """One estimator's result. Bit i of `flags` is set where `rules[i]` flags; 0 is `active`."""

    name: str
    title: str
    result: ResultRecord
    effect: np.ndarray
    flags: np.ndarray
    rules: list[str]
    layers: list[dict[str, Any]] = field(default_factory=list)
    pictures: list[tuple[dict[str, Any], str]] = field(default_factory=list)  # layers and rules

    def mask(self, rule: str) -> np.ndarray:
        return (self.flags & (1 << self.rules.index(rule))) > 0

    @cached_property
    def active(self) -> np.ndarray:
        return self.mask("active")

    @cached_property
    def sign(self) -> np.ndarray:
        return np.where(self.effect < 0, -1, 1).astype(np.int8) * self.active


def _read(space: Space, fit: FitRecord, result: ResultRecord) -> Shown:
    others = (rule for rule in result["Masks"] if rule not in ("active", result["ActiveRule"]))
    rules = ["active", *others][:8]
    flags = np.zeros(space.mask.shape, np.uint8)
    for bit, rule in enumerate(rules):
        if result["Masks"][rule]["Voxels"]:
            flags[space.read(result["Masks"][rule]["File"]) != 0] |= 1 << bit
    effect = space.read(result["Maps"]["effect"])
    return Shown(fit["Estimator"], fit["Title"], result, effect, flags, rules)


def _shared_limit(space: Space, results: Sequence[Shown]) -> float:
    """One colour scale for all estimators, so that shrinkage can be seen."""
    active = np.concatenate([shown.effect[shown.active] for shown in results])
    if active.any():
        return robust_limit(active, 0.98)
    return max(robust_limit(shown.effect[space.mask], 0.995) for shown in results)


def _add_layers(painter: Painter, shown: Shown, limit: float, notes: list[Markup]) -> None:
    """Maps that do not fit whole keep their flagged voxels, or are left out."""
    flagged = np.any([shown.mask(rule) for rule in shown.rules if rule != "negligible"], axis=0)
    where = None if painter.rank >= 0 else flagged
    shown.layers.append(painter.layer(shown.effect, STYLES["effect"], where, limit))
    shown.pictures.append((shown.layers[0], "active"))
    if "negligible" in shown.rules:
        shown.layers.append(painter.states(shown.sign, shown.mask("negligible")))
        shown.pictures.append((shown.layers[-1], "negligible"))
    for stat in sorted(shown.result["Maps"], key=lambda stat: style_of(stat).rank):
        rank = style_of(stat).rank
        if 0 < rank <= max(painter.rank, OWN_PICTURE):
            with painter.space.page.guard(f"the {stat} map of {shown.name}", notes):
                where = None if rank <= painter.rank else flagged
                where = shown.active if stat in ONLY_WHERE_ACTIVE else where
                shown.layers.append(painter.statistic(stat, shown.result["Maps"][stat], where))
                rule = PICTURED_WITHIN.get(stat, "active")
                if rank == OWN_PICTURE and rule in shown.rules and shown.mask(rule).any():
                    shown.pictures.append((shown.layers[-1], rule))


def _window(diagnostics: Mapping[str, Any]) -> str:
    """The part of the run that a model of change over time has judged."""
    spans = {
        "The evidence is from": "JudgedSeconds",
        "Early is": "EarlySeconds",
        "Late is": "LateSeconds",
    }
    return " ".join(
        "{} {:.0f} to {:.0f} s.".format(words, *diagnostics[name])
        for words, name in spans.items()
        if diagnostics.get(name)
    )


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """The overlap of two maps of signs, in which a voxel is shared only if its signs agree."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(first * second > 0) / total if total else np.nan


def overlap(page: Page, space: Space, results: Sequence[Shown]) -> Markup:
    """Every estimator against the first, which is the reference that always runs."""
    reference, rows = results[0], []
    signs = [shown.sign[space.mask] for shown in results]
    for shown, sign in zip(results[1:], signs[1:], strict=True):
        both = np.count_nonzero(sign * signs[0] > 0)
        only = [np.count_nonzero(each) - both for each in (sign, signs[0])]
        effects = np.nan_to_num([shown.effect[space.mask], reference.effect[space.mask]])
        correlation = np.corrcoef(effects)[0, 1] if np.ptp(effects, axis=1).all() else np.nan
        rows.append([shown.name, both, *only, dice(sign, signs[0]), correlation])
    name = reference.name
    header = ["Estimator", f"Shared with {name}", "Its own only", f"{name} only", "Dice overlap"]
    note = "Counts are of active voxels. A voxel is shared if both flag it with the same sign."
    return part("table", [*header, "Correlation of effects"], rows, note)


def voxel_intervals(page: Page, space: Volume, units: str, results: Sequence[Shown]) -> Markup:
    """For a handful of voxels, such as region means, every estimate with its interval."""
    long_axes = np.array(space.source.shape[:3]) > 1
    names = [",".join(map(str, index)) for index in space.source_indices()[:, long_axes]]
    x_label = "voxel index"
    if space.regions and len(set(space.regions)) == len(names):
        names, x_label = space.regions, "region"
    ends = []
    for shown in results:
        maps = shown.result["Maps"]
        if "lower" in maps and "upper" in maps:
            ends.append([space.read(maps[end])[space.mask] for end in ("lower", "upper")])
        else:
            reach = 1.96 * np.sqrt(space.read(maps["variance"])[space.mask])
            ends.append([shown.effect[space.mask] + side * reach for side in (-1, 1)])
    y_label = f"effect ({units})"
    chart = Chart([0], np.r_[0, np.ravel(ends)], x_label, y_label, (860, 280), names)
    for index, (shown, (lower, upper)) in enumerate(zip(results, ends, strict=True)):
        x = np.arange(len(names)) + 0.7 * ((index + 1) / (len(results) + 1) - 0.5)
        for position, low, high in zip(x, lower, upper, strict=True):
            chart.line([position, position], [low, high], colour(index))
        effect, active = shown.effect[space.mask], shown.active[space.mask]
        chart.points(x, effect, 3.5, fill="white", stroke=colour(index))
        chart.points(x[active], effect[active], 3.5, fill=colour(index))
    legend = [(colour(index), shown.name) for index, shown in enumerate(results)]
    note = "Filled points are active. Lines are 95% intervals, or ±1.96 SD where none is written."
    return part("panels", [("", chart)], legend, note)


def strip(
    space: Space, cuts: Sequence[Any], layer: dict[str, Any] | None, **more: Any
) -> dict[str, Any]:
    """What the scripts need to draw a row of slices."""
    return {"space": space.describe(), "cuts": cuts, "layer": layer, **more}


def _start(space: Space, results: Sequence[Shown], lead: int) -> tuple[int, Position]:
    """The viewer opens in the largest cluster of the leading result, or of any that has one."""
    for index in (lead, *range(len(results))):
        if (shown := results[index]).active.any():
            with space.page.guard(f"the clusters of {shown.name}", []):
                table = space.page.table(shown.result["Clusters"])
                return index, space.locate(table.loc[table["voxels"].idxmax()].to_dict())
    return lead, space.centre()


def _view(painter: Painter, shown: Shown, index: int, cuts: Sequence[Any]) -> dict[str, Any]:
    """One result's part of the viewer, its strips and its tables."""
    space, masks = painter.space, shown.result["Masks"]
    flags, strips = space.page.embed(shown.flags), []
    for layer, rule in shown.pictures:
        own = space.cuts(shown.mask(rule)) if rule == "fading" else cuts
        picture = strip(space, own, layer, flags=flags, bit=shown.rules.index(rule), result=index)
        count = masks[rule]["Voxels"]
        strips.append(
            (picture, counted(count, f"{rule} {space.noun}") if count else f"nothing {rule}")
        )
    what = f"the clusters of {shown.name}"
    return {
        "shown": shown,
        "viewer": {
            "name": shown.name,
            "flags": flags,
            "rules": [f"active ({shown.result['ActiveRule']})", *shown.rules[1:]],
            "guarantees": [masks[rule]["Guarantee"] for rule in shown.rules],
            "layers": shown.layers,
            "empty": not shown.active.any(),
        },
        "strips": strips,
        "window": _window(shown.result["Diagnostics"]),
        "clusters": space.page.block(what, cluster_table, painter, shown.result, shown.sign, index),
    }


def _preview(space: Space, shown: Shown, view: dict[str, Any]) -> Markup:
    """The leading result through its largest cluster, for the first screen."""
    picture = view["strips"]["negligible" in shown.rules][0]
    if not shown.active.any() and "negligible" not in shown.rules:
        return Markup()
    return part("gallery", [picture | {"cuts": space.cuts_at(_start(space, [shown], 0)[1])}])


def contrast_maps(
    page: Page, painter: Painter, members: Members, brief: bool
) -> tuple[Markup, Markup]:
    """The section and a small preview. `brief` folds the tables away, for many contrasts."""
    space, results = painter.space, []
    notes: list[Markup] = []
    for fit, result in members:
        with page.guard(f"the maps of {fit['Estimator']} for {key_title(result['Key'])}", notes):
            results.append(_read(space, fit, result))
    if not results:
        return Markup().join(notes), Markup()
    limit = _shared_limit(space, results)
    cuts = space.cuts(np.count_nonzero([shown.active for shown in results], axis=0))
    for shown in results:
        _add_layers(painter, shown, limit, notes)
    views = [_view(painter, shown, index, cuts) for index, shown in enumerate(results)]
    if len(results) > 1 and any(shown.active.any() for shown in results):
        notes.append(page.block("the overlap", overlap, space, results))
    if isinstance(space, Volume) and space.mask.sum() <= FEW_VOXELS:
        notes.insert(0, page.block("the intervals", voxel_intervals, space, painter.units, results))
    leader = members[leading(members)][1]
    lead = next((index for index, shown in enumerate(results) if shown.result is leader), None)
    first, voxel = _start(space, results, lead or 0)
    viewer = {"space": space.describe(), "result": first, "voxel": voxel}
    viewer["results"] = [view["viewer"] for view in views]
    section = render("maps.html", viewer=viewer, views=views, notes=notes, space=space, brief=brief)
    return section, Markup() if lead is None else _preview(space, results[lead], views[lead])
