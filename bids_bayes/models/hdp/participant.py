"""The one-subject case, in which the hierarchy is a Dirichlet process over that subject."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.hdp.joint import fit_jointly
from bids_bayes.models.hdp.likelihood import delay_grid, reduce_runs
from bids_bayes.models.hdp.outputs import add_subject, atom_table
from bids_bayes.models.hdp.spec import HdpSettings, response_methods
from bids_bayes.models.hdp.storage import store
from bids_bayes.models.hdp.units import choose_units

_DERIVED = re.compile("_derivative|_dispersion")


def fit_participant(data: ParticipantData, settings: HdpSettings, context: Context) -> Fit:
    units = choose_units(data.domain, settings.unit)
    runs = [units.average(_without_derivatives(run, data.contrasts)) for run in data.runs]
    reduction = reduce_runs(runs, data.contrasts, settings, context)
    fit = Fit(stored=store(reduction, units, settings), warnings=_fixed_columns(runs))
    fit.methods.append(response_methods(settings, reduction.last_delay))
    if reduction.last_delay:
        fit.warnings.append(
            f"In this regular design a response later than {reduction.last_delay:g} s looks like "
            "an early one of the opposite sign, and is reported as that. If you expect late "
            "responses rather than early ones, raise hdp.min_delay."
        )
    delays, neighbours = delay_grid(settings), units.neighbours()
    for name, likelihood in reduction.likelihoods.items():
        joint = fit_jointly([likelihood], delays, neighbours, settings, context.branch(name))
        add_subject(fit, Key(name), joint, 0, reduction, units)
        fit.tables.append(atom_table(Key(name), joint))
    return fit


def _without_derivatives(run: Run, contrasts: Sequence[Contrast]) -> Run:
    """The delay does the work of the HRF's derivatives, which would only hide it."""
    design = run.design
    spare = {name for name in design.task_names if _DERIVED.sub("", name) in design.events}
    spare -= {name for each in contrasts for name, weight in each.rows[0].items() if weight}
    names = tuple(name for name in design.task_names if name in design.events or name not in spare)
    return replace(run, design=replace(design, task=design.columns(names), task_names=names))


def _fixed_columns(runs: Sequence[Run]) -> list[str]:
    designs = [run.design for run in runs]
    fixed = {name for d in designs for name in d.task_names if name not in d.events}
    if not fixed:
        return []
    return [
        f"These columns are not plain convolved events, so hdp uses them unchanged at every "
        f"delay, and the delay map says nothing about them: {', '.join(sorted(fixed))}."
    ]
