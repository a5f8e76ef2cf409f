"""An estimator with its preset and the user's settings applied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bids_bayes import options
from bids_bayes.errors import UsageError, closest_first
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.models.base import registry
from bids_bayes.models.base.estimator import Estimator, Stage
from bids_bayes.models.base.glm_settings import GlmSettings

PRESETS = ("default", "paper")


@dataclass(frozen=True)
class Configuration:
    """Picklable, and equal whenever the analysis would be the same."""

    name: str
    level: str
    preset: str
    settings: Any
    rules: Mapping[str, RuleSettings]
    active: str
    glm: GlmSettings

    @property
    def estimator(self) -> Estimator:
        return registry.get_estimator(self.name)

    @property
    def masks(self) -> list[str]:
        """The rules whose masks are written."""
        return [rule for rule in self.rules if rule not in self.stage.unmasked]

    @property
    def min_effect(self) -> float | None:
        """As --min-effect gives it."""
        return getattr(self.rules.get("ppm"), "min_effect", None)

    @property
    def stage(self) -> Stage:
        return _stage(self.estimator, self.level)


def configure(
    name: str, level: str, preset: str = "default", settings: Mapping[str, object] | None = None
) -> Configuration:
    """Keys of `settings` are like "rank", "btrr.rank", "ppm.fdr" or "btrr.ppm.fdr".

    Those of other estimators are passed over. The last form sets a rule for one estimator alone.
    """
    if preset not in PRESETS:
        raise UsageError(f"Unknown preset {preset!r}. Valid: {', '.join(PRESETS)}.")
    estimator = registry.get_estimator(name)
    stage = _stage(estimator, level)
    paper = preset == "paper"
    sections: dict[str, dict[str, object]] = {section: {} for section in (name, *RULE_SETTINGS)}
    for layer in (estimator.defaults, estimator.paper if paper else {}, settings or {}):
        for key in sorted(layer, key=lambda key: key.count(".")):
            section, _, field = key.removeprefix(f"{name}.").rpartition(".")
            if (section or name) in sections:
                sections[section or name][field] = layer[key]
            elif section.split(".")[0] not in set(registry.NAMES) - {name}:
                valid = closest_first(section, (*registry.NAMES, *RULE_SETTINGS))
                raise UsageError(f"Unknown setting {key}. Settings start with one of: {valid}.")
    # lasting narrows evidence, so it takes what was set for that rule.
    sections["lasting"] = sections["evidence"] | sections["lasting"]
    if "min_effect" in sections["ppm"]:
        sections["negligible"].setdefault("min_effect", sections["ppm"]["min_effect"])
    rules = {
        rule: options.build(kind, sections[rule], rule) for rule, kind in RULE_SETTINGS.items()
    }
    sized = vars(rules["negligible"])["min_effect"]
    own: Any = options.build(estimator.settings, sections[name], name)
    of_glm = {key: value for key, value in (settings or {}).items() if key.startswith("glm.")}
    return Configuration(
        name,
        level,
        preset,
        own,
        {rule: rules[rule] for rule in stage.rules if rule != "negligible" or sized},
        (paper and stage.paper_active) or stage.active,
        own if name == "glm" else configure("glm", level, preset, of_glm).settings,
    )


def _stage(estimator: Estimator, level: str) -> Stage:
    stage = estimator.stage(level)
    if stage is None:
        raise UsageError(f"The estimator {estimator.name} has no {level} level.")
    return stage
