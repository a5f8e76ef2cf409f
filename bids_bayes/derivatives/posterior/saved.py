"""The posterior file: a fit, with all that a rule needs to decide on it and to write its mask."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives.posterior.archive import Archive, save
from bids_bayes.errors import DataError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.configuration import Configuration, configure
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.space.domain import MaskedDomain


@dataclass(frozen=True, eq=False)
class Origin:
    """How a fit was asked for, and where its values lie. `settings` are keyed as in `--set`."""

    estimator: str
    level: str
    preset: str
    settings: Mapping[str, object]
    seed: int
    entities: Mapping[str, str]
    units: str
    geometry: Geometry
    domain: MaskedDomain

    def configuration(self, changes: Mapping[str, object] | None = None) -> Configuration:
        settings = {**self.settings, **(changes or {})}
        return configure(self.estimator, self.level, self.preset, settings)


def save_fit(
    path: Path, origin: Origin, fit: Fit, glm: Fit | None = None, link: bool = False
) -> None:
    """`glm` is the GLM's fit of the same data, which is what most group models take."""
    parts: dict[str, Any] = {"origin": origin, "keys": list(fit.posteriors)}
    parts |= {f"posterior{n}": each for n, each in enumerate(fit.posteriors.values())}
    save(path, parts | {"rest": replace(fit, posteriors={}), "glm": glm}, link)


class SavedFit:
    def __init__(self, path: Path) -> None:
        self._archive = Archive(path)
        if "origin" not in self._archive:
            raise DataError(f"{path} holds no fit. Give the posterior_file of a fitting interface.")
        self.origin: Origin = self._archive.read("origin")
        self.keys: list[Key] = self._archive.read("keys")

    def posterior(self, key: Key) -> Posterior:
        return self._archive.read(f"posterior{self.keys.index(key)}")

    def rest(self) -> Fit:
        """The fit without its posteriors."""
        return self._archive.read("rest")

    def fit(self) -> Fit:
        return replace(self.rest(), posteriors={key: self.posterior(key) for key in self.keys})

    def glm(self) -> Fit | None:
        return self.fit() if self.origin.estimator == "glm" else self._archive.read("glm")
