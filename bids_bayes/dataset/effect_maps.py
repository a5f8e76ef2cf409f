"""Participants' effect maps that other tools wrote."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bids_bayes.dataset.filters import passing, user_filters
from bids_bayes.dataset.index import Tree
from bids_bayes.dataset.pairing import BidsFile, natural_order
from bids_bayes.dataset.selection import no_match
from bids_bayes.dataset.sources import derivative_roots
from bids_bayes.errors import NoMatchError, UsageError, closest_first
from bids_bayes.settings import Settings


@dataclass(frozen=True, eq=False)
class EffectMap:
    """`entities` are those of the file's name, by short name."""

    path: Path
    entities: Mapping[str, str]
    variance_path: Path | None = None


def find_effect_maps(settings: Settings) -> list[EffectMap]:
    """The `stat-effect` maps that pass the filters; none if no dataset has such maps."""
    roots = [r for r in derivative_roots(settings) if r.resolve() != settings.output_dir.resolve()]
    found = {root: maps for root in roots if (maps := _maps(Tree(root)))}
    if len(found) > 1 and not settings.derivatives:
        raise UsageError(
            f"Several datasets hold effect maps: {', '.join(map(str, found))}. "
            "Choose one with --derivatives."
        )
    files = [file for maps in found.values() for file in maps]
    effects = [file for file in files if file.value("stat") == "effect"]
    if not effects:
        return []
    known = {file.entities["sub"] for file in effects}
    if unknown := [label for label in settings.participant_labels if label not in known]:
        raise NoMatchError(
            f"There is no effect map of participant {', '.join(unknown)}. "
            f"Participants: {closest_first(unknown[0], known)}."
        )
    # These describe the BOLD images that the maps were made from.
    filters = [each for each in user_filters(settings) if each.entity not in ("suffix", "desc")]
    if not (chosen := passing(effects, filters)):
        raise no_match(effects, filters, "effect map")
    variances = {file.path for file in files if file.value("stat") == "variance"}
    return [
        EffectMap(file.path, file.entities, _variance(file.path, variances))
        for file in sorted(chosen, key=natural_order)
    ]


def _maps(tree: Tree) -> list[BidsFile]:
    files = tree.query(stat=["effect", "variance"], invalid_filters="allow")
    return [
        file
        for file in files
        if file.suffix == "statmap" and file.is_image and {"sub", "contrast"} <= set(file.entities)
    ]


def _variance(effect: Path, variances: set[Path]) -> Path | None:
    path = effect.with_name(effect.name.replace("_stat-effect_", "_stat-variance_"))
    return path if path in variances else None
