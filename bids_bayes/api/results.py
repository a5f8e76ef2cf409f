"""One contrast's posterior, as the images and statements that a script asks for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from bids_bayes.api.model import log
from bids_bayes.api.objects import ImageMaker
from bids_bayes.derivatives.statistics import FILLED_WITH_ONE
from bids_bayes.errors import UsageError, closest_first
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision, apply_rule
from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.results import Fit, Key


@dataclass(frozen=True, eq=False)
class Result:
    fit: Fit
    key: Key
    configuration: Configuration
    domain: Any
    make_image: ImageMaker
    _decisions: dict[tuple[str, RuleSettings], Decision] = field(default_factory=dict)

    @property
    def posterior(self) -> Posterior:
        return self.fit.posteriors[self.key]

    def under(self, configuration: Configuration) -> "Result":
        """The same fit with other thresholds."""
        return replace(self, configuration=configuration)

    def output(self, output_type: str) -> Any:
        if output_type == "all":
            return {name: self._image(name, values) for name, values in self._maps("all")}
        if output_type in ("z_score", "stat") and "z" not in self.posterior.maps:
            log.warning(
                "%s's %s is the posterior mean over its SD, and no test statistic: do not "
                "threshold it by a p value. Ask for output_type='active'.",
                *(self.configuration.name, output_type),
            )
        valid = ["all"]
        for name, values in self._maps(output_type):
            if name == output_type:
                return self._image(name, values)
            valid.append(name)
        raise UsageError(
            f"{self.configuration.name} has no output_type {output_type!r}. "
            f"Valid: {closest_first(str(output_type), valid)}."
        )

    def describe(self) -> dict[str, Any]:
        configuration = self.configuration
        rules = {"active": configuration.active} | {rule: rule for rule in configuration.masks}
        methods = [configuration.stage.methods(configuration.settings), *self.fit.methods]
        return {
            "guarantees": {name: self._decide(rule).guarantee for name, rule in rules.items()},
            "diagnostics": dict(self.posterior.diagnostics),
            "methods": " ".join(methods),
        }

    def _maps(self, wanted: str) -> Iterator[tuple[str, np.ndarray]]:
        """The cheap ones first, so that a caller can stop before any rule that it does not need."""
        posterior, configuration = self.posterior, self.configuration
        yield from (("effect_size", posterior.effect), ("effect_variance", posterior.variance))
        maps = posterior.maps
        if "z" in maps:
            yield from (("z_score", maps["z"]), ("stat", maps["t" if "t" in maps else "F"]))
            yield "p_value", special.ndtr(-maps["z"])  # One-sided, as nilearn's.
        else:
            spread = np.sqrt(np.where(posterior.variance > 0, posterior.variance, np.inf))
            yield from ((name, posterior.effect / spread) for name in ("z_score", "stat"))
        yield from maps.items()
        for image in self.fit.images:
            if image.key in (self.key, Key()):
                yield image.stat, image.values
        first = configuration.active if wanted == "active" else wanted
        for rule in sorted(configuration.rules, key=lambda rule: rule != first):
            decision = self._decide(rule)
            if rule == configuration.active:
                yield "active", decision.sign != 0
            if rule in configuration.masks:
                # Where a statistic has the rule's name, that name gives the statistic.
                yield f"{rule}_mask" if rule in maps else rule, decision.sign != 0
            yield from decision.maps.items()

    def _decide(self, rule: str) -> Decision:
        settings = self.configuration.rules[rule]
        if (asked := (rule, settings)) not in self._decisions:
            with threadpool_limits(1):
                self._decisions[asked] = apply_rule(rule, self.posterior, settings, self.domain)
        return self._decisions[asked]

    def _image(self, name: str, values: np.ndarray) -> Any:
        fill = name in (*FILLED_WITH_ONE, "p_value")
        return self.make_image(self.domain.unmask(values, fill=fill))
