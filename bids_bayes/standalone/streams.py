"""Random streams that ignore what things are called, and how the confounds are listed.

A script and the command then give the same result, though one names a contrast `hf` in a file of
`sub-01`, and the other passes `house - face` and an image in memory.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData, Run
from bids_bayes.models.base.results import Key


@dataclass(frozen=True)
class _Nameless(Context):
    numbers: Mapping[Any, int] = field(default_factory=dict)

    def branch(self, *names: str | int) -> Context:
        return super().branch(*(self.numbers.get(name, name) for name in names))


def nameless(context: Context, data: ParticipantData | GroupData) -> Context:
    """Participants go by their position. Contrasts and terms share a stream.

    Nothing compares their draws, and so adding a contrast changes none of the others.
    """
    if isinstance(data, ParticipantData):
        keys, people = [Key(contrast.name) for contrast in data.contrasts], {}
    else:
        keys = [sample.key for sample in data.samples]
        keys += [sample.term_key(term) for sample in data.samples for term in sample.design.terms]
        people = {label: number for number, label in enumerate(data.subjects, start=1)}
    names = (name for key in keys for name in (str(key), key.contrast, key.term) if name)
    return _Nameless(**vars(context), numbers={**dict.fromkeys(names, 0), **people})


def in_one_order(run: Run) -> Run:
    """The run with its confounds sorted by their values, after the intercept and the drifts.

    Their order changes only the rounding. But a sampler makes discrete choices, so that is enough
    to send a chain another way, as another seed would.
    """
    design, names = run.design, run.design.nuisance_names

    def place(column: int) -> list[float]:
        made = names[column] == "intercept" or names[column].startswith("drift_")
        return [] if made else design.nuisance[design.keep, column].tolist()

    order = sorted(range(len(names)), key=place)
    nuisance, names = design.nuisance[:, order], tuple(names[column] for column in order)
    return replace(run, design=replace(design, nuisance=nuisance, nuisance_names=names))
