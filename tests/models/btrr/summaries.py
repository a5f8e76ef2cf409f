from bids_bayes.models.btrr.default import group
from bids_bayes.models.btrr.default.layout import make_layout


def fit_summary(summary, domain, settings, context):
    return group.fit_summary(summary, make_layout(domain, settings, context), settings, context)
