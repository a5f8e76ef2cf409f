"""The thresholds of the decision rules, set as in `--set ppm.fdr=0.01`."""

from bids_bayes.inference.settings import effects, time
from bids_bayes.inference.settings.base import RuleSettings

RULE_SETTINGS: dict[str, type[RuleSettings]] = {**effects.RULES, **time.RULES}
