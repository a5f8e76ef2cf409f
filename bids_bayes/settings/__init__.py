"""Everything that the user asked for, in parts. A function takes the part that it uses."""

from dataclasses import dataclass

from bids_bayes.settings.data import DataSettings
from bids_bayes.settings.design import DesignSettings
from bids_bayes.settings.group import GroupSettings
from bids_bayes.settings.models import ModelSettings
from bids_bayes.settings.running import RunningSettings


@dataclass(frozen=True, kw_only=True)
class PlanSettings(DataSettings, DesignSettings, GroupSettings):
    """All that decides what is analysed, under which design, and whether it fits in memory."""

    mem_mb: int | None = None


@dataclass(frozen=True, kw_only=True)
class Settings(PlanSettings, ModelSettings, RunningSettings):
    """One field for each flag. Paths are absolute and labels carry no prefix."""
