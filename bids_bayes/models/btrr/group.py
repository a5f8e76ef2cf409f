"""The group level: activation, and connectivity between the atlas's regions."""

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.results import Fit
from bids_bayes.models.btrr.default.group import fit_summary
from bids_bayes.models.btrr.default.layout import make_layout
from bids_bayes.models.btrr.methods import chains
from bids_bayes.models.btrr.paper.joint import fit_joint
from bids_bayes.models.btrr.ranks import rank_tables
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.connectivity.networks import add_networks
from bids_bayes.models.shared.pooled import group_summaries


def fit_group(data: GroupData, settings: BtrrSettings, context: Context) -> Fit:
    settings = settings.for_size(data.domain.n_voxels)
    fit = (fit_joint if settings.joint else _fit_summaries)(data, settings, context)
    fit.methods.append(chains(settings))
    add_networks(fit, data, settings, context, random=settings.subjects == "random")
    return fit


def _fit_summaries(data: GroupData, settings: BtrrSettings, context: Context) -> Fit:
    fit, layout = Fit(), make_layout(data.domain, settings, context)
    for key, summary in group_summaries(data, pooled=settings.subjects == "pooled"):
        fit.posteriors[key] = fit_summary(summary, layout, settings, context.branch(str(key)))
        fit.tables += rank_tables(key, fit.posteriors[key])
    return fit
