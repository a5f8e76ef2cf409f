"""The regressions that the Dataset nodes ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bids_bayes.dataset.group.inputs import GroupInput
from bids_bayes.dataset.statsmodel.model import Node, StatsModel
from bids_bayes.dataset.statsmodel.naming import is_allowed, passes_on, same_contrast
from bids_bayes.dataset.statsmodel.nodes import Input, NodeReader
from bids_bayes.dataset.statsmodel.observations import Observation, People
from bids_bayes.design.group import GroupDesign
from bids_bayes.errors import DataError, Problems, closest_first, listed
from bids_bayes.models.base.data import Sample
from bids_bayes.models.base.results import Key
from bids_bayes.settings import PlanSettings


def model_samples(
    model: StatsModel, inputs: Sequence[GroupInput], settings: PlanSettings
) -> tuple[list[Sample], list[str]]:
    rows = [
        Input(each.label, each.entities, contrast)
        for each in inputs
        if all(
            is_allowed(key, each.entities[key], allowed)
            for key, allowed in model.input_filters.items()
            if key in each.entities
        )
        for contrast in each.contrasts
    ]
    reader = NodeReader(settings, rows, scans=False)
    nodes = [node for node in model.nodes if node.level == "Dataset"]
    samples: list[Sample] = []
    problems = Problems()
    for node in nodes:
        with problems.collect():
            samples += _node_samples(model, node, reader, node.name if len(nodes) > 1 else None)
    problems.raise_any()
    if not samples:
        raise DataError(" ".join(["No contrast is left for the group level.", *reader.notes]))
    return samples, [*model.notes, *reader.notes]


def _node_samples(
    model: StatsModel, node: Node, reader: NodeReader, name: str | None
) -> Iterator[Sample]:
    rows: list[int] = []
    found = dict.fromkeys(each.contrast for each in reader.inputs)
    for edge in model.entering(node):
        offered = {each for each in found if passes_on(model, edge.source, each)}
        for wanted in edge.filters.get("contrast", ()):
            if not any(same_contrast(each, wanted) for each in offered):
                raise DataError(
                    f"{node.where}: its edge asks for the contrast {wanted!r}, which no "
                    f"participant has from node {edge.source.name}. "
                    f"Valid: {closest_first(wanted, offered)}."
                )
        mine = [row for row, each in enumerate(reader.inputs) if each.contrast in offered]
        rows += reader.passing(edge, mine)
    groups = reader.groups(node, sorted(set(rows)))
    if not groups:
        raise DataError(
            f"{node.where}: no participant result passes its edges and filters. The results have "
            f"the contrasts {closest_first('', found)}. Run the participant level with this model."
        )
    for values, members in groups:
        contrast = values.pop("contrast", None)
        subgroup = "_".join(v for k, v in values.items() if k not in ("task", "space")) or None
        have = {each.label for each in reader.inputs if contrast in (None, each.contrast)}
        if lacking := listed(each.label for each in reader.inputs if each.label not in have):
            reader.notes.append(f"Contrast {contrast} is missing for {lacking}.")
        try:
            yield from _group_samples(node, reader, members, Key(node=name, subgroup=subgroup))
        except DataError as error:
            if not lacking:
                raise DataError(" ".join([str(error), *dict.fromkeys(reader.notes)])) from None
            reader.notes.append(f"Contrast {contrast} is skipped. {error}")


def _group_samples(node: Node, reader: NodeReader, rows: list[int], key: Key) -> list[Sample]:
    design = reader.design(node, rows)
    people = People(design, reader.inputs)
    if people.incomplete:
        lacking = listed(f"sub-{reader.inputs[row].entities['sub']}" for row in people.incomplete)
        reader.notes.append(
            f"Left out of node {node.name}, because they lack one of its {people.size} "
            f"measurements: {lacking}."
        )
        design = reader.design(node, [row for row in design.rows if row not in people.incomplete])
        people = People(design, reader.inputs)
    if design.absent and not reader.drop_missing:
        raise DataError(
            f"{node.where}: no participant has the level of {listed(design.absent)}. Correct X, "
            "or use --drop-missing."
        )
    if people.averaged:
        reader.notes.append("The sessions of each person are averaged into one observation.")
    if people.size > 1:
        reader.notes.append(
            f"Node {node.name} has {people.size} measurements of each person. They are not taken "
            "to be independent: each contrast is tested on its values within people."
        )
    incoming = {reader.inputs[row].contrast for row in design.rows}
    title = ", ".join(filter(None, [f"The design of node {node.name}", key.subgroup]))
    samples: list[Sample] = []
    for contrast in design.contrasts:
        own = key._replace(contrast=min(incoming) if len(incoming) == 1 else contrast.name)
        _add(samples, own._replace(term=contrast.name), *people.regression(contrast, title))
    return samples


def _add(
    samples: list[Sample], key: Key, observations: tuple[Observation, ...], design: GroupDesign
) -> None:
    """Contrasts on the same observations are terms of one regression."""
    for position, each in enumerate(samples):
        same = each.observations == observations and each.key.contrast == key.contrast
        if same and each.design.column_names == design.column_names:
            merged = replace(design, terms=each.design.terms + design.terms)
            samples[position] = replace(each, design=merged)
            return
    first = all(each.key.contrast != key.contrast for each in samples)
    samples.append(Sample(key._replace(term=None) if first else key, observations, design))
