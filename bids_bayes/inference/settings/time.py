"""The rules that ask how an effect changes over time."""

from dataclasses import dataclass

from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.options import option


@dataclass(frozen=True)
class EvidenceSettings(RuleSettings):
    threshold: float = option(0.95, "Least evidence of a lasting positive effect.", low=0, high=1)


RULES = {"evidence": EvidenceSettings}
