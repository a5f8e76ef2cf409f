"""The one-subject case, in which the hierarchy is a Dirichlet process over that subject."""

from bids_bayes.models.context import Context
from bids_bayes.models.data import ParticipantData
from bids_bayes.models.hdp.joint import fit_jointly
from bids_bayes.models.hdp.likelihood import delay_grid, reduce_runs
from bids_bayes.models.hdp.outputs import add_subject, atom_table
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.storage import store
from bids_bayes.models.hdp.units import choose_units
from bids_bayes.models.results import Fit, Key


def fit_participant(data: ParticipantData, settings: HdpSettings, context: Context) -> Fit:
    units = choose_units(data.grid, settings.unit)
    runs = [units.average(run) for run in data.runs]
    reduction = reduce_runs(runs, data.contrasts, settings, context)
    fit = Fit(stored=store(reduction, units, settings), warnings=_fixed_columns(data))
    delays, neighbours = delay_grid(settings), units.neighbours()
    for name, likelihood in reduction.likelihoods.items():
        joint = fit_jointly([likelihood], delays, neighbours, settings, context.branch(name))
        add_subject(fit, Key(name), joint, 0, reduction, units)
        fit.tables.append(atom_table(Key(name), joint))
    return fit


def _fixed_columns(data: ParticipantData) -> list[str]:
    designs = [run.design for run in data.runs]
    fixed = {name for d in designs for name in d.task_names if name not in d.events}
    if not fixed:
        return []
    return [
        f"These columns are not plain convolved events, so hdp uses them unchanged at every "
        f"delay, and the delay map says nothing about them: {', '.join(sorted(fixed))}."
    ]
