"""Participants' effect maps that other tools wrote."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_bayes.dataset.find.filters import Filter, passing, user_filters
from bids_bayes.dataset.find.index import Tree
from bids_bayes.dataset.find.pairing import FORMATS, BidsFile, natural_order, one_per_pair
from bids_bayes.dataset.find.selection import no_match
from bids_bayes.dataset.find.sources import derivative_roots
from bids_bayes.errors import NoMatchError, UsageError, closest_first
from bids_bayes.settings.data import DataSettings

# These describe the BOLD images that the maps were made from.
_OF_BOLD = ("suffix", "desc")


@dataclass(frozen=True, eq=False)
class EffectMap:
    """`entities` are those of the file's name, by short name."""

    path: Path
    entities: Mapping[str, str]
    variance_path: Path | None = None


def find_effect_maps(
    settings: DataSettings, model_filters: Sequence[Filter] = ()
) -> list[EffectMap]:
    """The effect maps of t contrasts that pass the filters; none if no dataset has any."""
    roots = [r for r in derivative_roots(settings) if r.resolve() != settings.output_dir.resolve()]
    found = {root: maps for root in roots if (maps := _maps(Tree(root)))}
    # A dataset of surfaces does not compete with one of volumes, unless a space is asked for.
    volumes = {root: maps for root, maps in found.items() if any(f.is_image for f in maps)}
    asked = [each for each in user_filters(settings) if each.source == "--space"]
    if asked and not any(passing(maps, asked) for maps in volumes.values()):
        found = {root: maps for root, maps in found.items() if passing(maps, asked)} or found
    else:
        found = volumes or found
    # FitLins gives each node of one model a folder.
    datasets = {root.parent if root.name.startswith("node-") else root for root in found}
    if len(datasets) > 1 and not settings.derivatives:
        raise UsageError(
            f"Several datasets hold effect maps: {', '.join(map(str, sorted(datasets)))}. "
            "Choose one with --derivatives."
        )
    files = [file for maps in found.values() for file in maps]
    paths = {file.path for file in files}
    effects = [f for f in files if f.value("stat") == "effect" and not _beside(f.path, "F", paths)]
    if not effects:
        return []
    known = {file.entities["sub"] for file in effects}
    if unknown := [label for label in settings.participant_labels if label not in known]:
        raise NoMatchError(
            f"There is no effect map of participant {', '.join(unknown)}. "
            f"Participants: {closest_first(unknown[0], known)}."
        )
    filters = [each for each in user_filters(settings) if each.entity not in _OF_BOLD]
    if not (chosen := passing(effects, filters)):
        raise no_match(effects, filters, "effect map")
    # FitLins leaves out of a map's name what its model's Input has fixed.
    filters = [replace(each, values=(*each.values, None)) for each in model_filters]
    filters = [each for each in filters if each.entity not in _OF_BOLD]
    if not (allowed := passing(chosen, filters)):
        raise no_match(chosen, filters, "effect map")
    in_formats = ([file for file in allowed if file.extension in each] for each in FORMATS)
    allowed = one_per_pair(next(filter(None, in_formats)))
    return [
        EffectMap(file.path, file.entities, _beside(file.path, "variance", paths))
        for file in sorted(allowed, key=natural_order)
    ]


def _maps(tree: Tree) -> list[BidsFile]:
    files = tree.query(stat=["effect", "variance", "F"], invalid_filters="allow")
    return [
        file
        for file in files
        if file.suffix == "statmap"
        and (file.is_image or file.on_surface)
        and {"sub", "contrast"} <= set(file.entities)
    ]


def _beside(effect: Path, stat: str, paths: set[Path]) -> Path | None:
    path = effect.with_name(effect.name.replace("_stat-effect_", f"_stat-{stat}_"))
    return path if path in paths else None
