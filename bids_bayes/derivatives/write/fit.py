"""One estimator's results as files."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bids_bayes.derivatives import formats
from bids_bayes.derivatives.records import (
    FORMAT_VERSION,
    FileRecord,
    FitRecord,
    MaskRecord,
    NetworkRecord,
    ResultRecord,
)
from bids_bayes.derivatives.statistics import FILLED_WITH_ONE, STATISTICS
from bids_bayes.derivatives.write.bundle import Bundle
from bids_bayes.derivatives.write.posterior_tables import posterior_tables
from bids_bayes.derivatives.write.regions import region_tables
from bids_bayes.inference.clusters import cluster_table, find_clusters
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.results import Fit, Image, Key, Network, Table


@dataclass(frozen=True, eq=False)
class Decisions:
    """One rule's verdicts on a fit: for each posterior, and for the edges of each network."""

    voxels: Mapping[Key, Decision]
    edges: Mapping[str, Decision]


class FitWriter:
    def __init__(
        self, bundle: Bundle, configuration: Configuration, seed: int, threads: int = 1
    ) -> None:
        self.bundle, self.configuration, self.threads = bundle, configuration, threads
        self.provenance: dict[str, Any] = {
            "Estimator": configuration.name,
            "Preset": configuration.preset,
            "Settings": asdict(configuration.settings),
            "Seed": seed,
        }

    def add(self, fit: Fit, decisions: Mapping[str, Decisions]) -> FitRecord:
        """Put the fit's files and its record into the bundle."""
        with self.bundle.encoding_on(self.threads):
            return self._add(fit, decisions)

    def _add(self, fit: Fit, decisions: Mapping[str, Decisions]) -> FitRecord:
        bundle, configuration = self.bundle, self.configuration
        results, tables = [], list(fit.tables)
        for key, posterior in fit.posteriors.items():
            verdicts = {rule: each.voxels[key] for rule, each in decisions.items()}
            clusters = find_clusters(verdicts[configuration.active].sign, bundle.grid)
            results.append(self._result(key, posterior, verdicts, clusters))
            tables += posterior_tables(
                key, posterior, clusters, verdicts, bundle.grid, self._cluster_table
            )
            tables += region_tables(key, posterior, bundle.grid, configuration.min_effect)
        stored = None
        if fit.stored is not None:
            content = formats.npz(fit.stored, bundle.grid.mask, bundle.geometry)
            stored = bundle.add(self._path("stats.npz"), content)
        methods = " ".join([configuration.stage.methods(configuration.settings), *fit.methods])
        record = FitRecord(
            FormatVersion=FORMAT_VERSION,
            Estimator=configuration.name,
            Title=configuration.estimator.title,
            Preset=configuration.preset,
            Settings=self.provenance["Settings"],
            RuleSettings={rule: asdict(each) for rule, each in configuration.rules.items()},
            Seed=self.provenance["Seed"],
            Results=results,
            Tables=[self._table(table) for table in tables],
            Images=[self._image(image) for image in fit.images],
            Networks=[
                self._network(name, network, decisions["s2m"].edges[name])
                for name, network in fit.networks.items()
            ],
            Stored=stored,
            Methods=methods,
            Citations={
                c.key: c.bibtex for c in configuration.estimator.citations if f"@{c.key}" in methods
            },
            Warnings=_preset_warning(configuration) + _warnings(fit),
            Fingerprint=bundle.analysis["Fingerprint"],
        )
        bundle.record(self._path("record.json"), record)
        return record

    def _path(self, suffix: str, key: Key | None = None, **extra: str) -> str:
        return self.bundle.names.path(suffix, key, self.configuration.name, **extra)

    def _sidecar(self, key: Key, description: str, **fields: Any) -> dict[str, Any]:
        names = {field.capitalize(): text for field, text in _key_record(key).items()}
        recipe = {"Analysis": self.bundle.analysis["Recipe"]}
        return {"Description": description, **names, **fields, **self.provenance, **recipe}

    def _result(
        self,
        key: Key,
        posterior: Posterior,
        verdicts: Mapping[str, Decision],
        clusters: list[np.ndarray],
    ) -> ResultRecord:
        bundle, active = self.bundle, self.configuration.active
        health = {"Diagnostics": posterior.diagnostics, "Warnings": posterior.warnings}
        statistics = {"effect": posterior.effect, "variance": posterior.variance, **posterior.maps}
        for decision in verdicts.values():
            statistics |= decision.maps
        maps = {}
        for stat, values in statistics.items():
            description, units = STATISTICS.get(stat, (f"The model's estimate of {stat}.", ""))
            units = units.format(bundle.analysis["Units"]) or "unitless"
            maps[stat] = bundle.map(
                self._path("statmap.nii.gz", key, stat=stat),
                values,
                self._sidecar(key, description, Units=units, **health),
                fill=stat in FILLED_WITH_ONE,
            )
        masks = {}
        for desc, rule in {
            **{rule: rule for rule in self.configuration.masks},
            "active": active,
        }.items():
            decision = verdicts[rule]
            count = int(np.count_nonzero(decision.sign))
            sidecar = self._sidecar(
                key,
                f"The voxels that the rule {rule} flags.",
                Type="ROI",
                Rule=rule,
                Guarantee=decision.guarantee,
                RuleSettings=asdict(self.configuration.rules[rule]),
                Voxels=count,
                **health,
            )
            name = self._path("mask.nii.gz", key, desc=desc)
            name = bundle.map(name, decision.sign != 0, sidecar)
            masks[desc] = MaskRecord(File=name, Guarantee=decision.guarantee, Voxels=count)
        score = posterior.maps.get("z")
        if score is None:
            score = posterior.effect / np.sqrt(
                np.where(posterior.variance > 0, posterior.variance, np.inf)
            )
        table = bundle.table(
            self._path("clusters.tsv", key),
            self._cluster_table(clusters, posterior.effect, score),
            self._sidecar(
                key,
                "Clusters of desc-active, joined by the faces of voxels or the edges of a mesh. "
                "x, y and z locate in millimetres the "
                "voxel with the largest peak_score, which is z or the effect over its SD.",
                Rule=active,
            ),
        )
        return ResultRecord(
            Key=_key_record(key),
            Maps=maps,
            Masks=masks,
            ActiveRule=active,
            Clusters=table,
            Diagnostics=dict(posterior.diagnostics),
        )

    def _cluster_table(
        self, clusters: list[np.ndarray], effect: np.ndarray, score: np.ndarray
    ) -> dict[str, list]:
        return cluster_table(clusters, effect, score, self.bundle.grid, *self._places)

    @cached_property
    def _places(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        geometry, mask = self.bundle.geometry, self.bundle.grid.mask
        return geometry.coordinates(mask), geometry.addresses(mask)

    def _table(self, table: Table) -> FileRecord:
        name = self._path(f"{table.suffix}.tsv", table.key)
        sidecar = self._sidecar(table.key, table.description) | dict(table.metadata)
        return FileRecord(
            Key=_key_record(table.key),
            File=self.bundle.table(name, table.columns, sidecar),
            Description=table.description,
            Figure=table.figure,
            Metadata=dict(table.metadata),
        )

    def _image(self, image: Image) -> FileRecord:
        name = self._path("statmap.nii.gz", image.key, stat=image.stat)
        sidecar = self._sidecar(image.key, image.description, Units=image.units or "unitless")
        return FileRecord(
            Key=_key_record(image.key),
            File=self.bundle.map(name, image.values, sidecar),
            Description=image.description,
            Stat=image.stat,
            Units=image.units,
        )

    def _network(self, name: str, network: Network, decision: Decision) -> NetworkRecord:
        key, posterior = Key(desc=name), network.posterior
        regions = np.array(self.bundle.grid.region_names, object)
        covered = np.flatnonzero(network.covered)
        first, second = (covered[ends] for ends in np.triu_indices(len(covered), 1))
        matrix = np.full((len(regions), len(regions)), np.nan)
        matrix[first, second] = matrix[second, first] = posterior.effect
        matrix[covered, covered] = 1
        edges = {
            "region_a": regions[first],
            "region_b": regions[second],
            "partial_correlation": posterior.effect,
            "lower": posterior.maps["lower"],
            "upper": posterior.maps["upper"],
            "selected": decision.sign != 0,
        }
        sidecar = self._sidecar(key, network.description, Diagnostics=posterior.diagnostics)
        return NetworkRecord(
            Name=name,
            Description=network.description,
            Matrix=self.bundle.table(
                self._path("relmat.tsv", key, stat="partialcorr"),
                dict(zip(regions, matrix, strict=True)),
                sidecar,
            ),
            Edges=self.bundle.table(
                self._path("edges.tsv", key), edges, sidecar | {"Guarantee": decision.guarantee}
            ),
            Diagnostics=dict(posterior.diagnostics),
        )


def _key_record(key: Key) -> dict[str, str]:
    return {field: text for field, text in key._asdict().items() if text}


def _preset_warning(configuration: Configuration) -> list[str]:
    if configuration.preset != "paper" or not configuration.estimator.paper:
        return []
    return [
        "--preset paper leaves out the corrections that keep false positives low on real noise. "
        "Measure them with --null-check before you report this result."
    ]


def _warnings(fit: Fit) -> list[str]:
    posteriors = {" ".join(_key_record(key).values()): each for key, each in fit.posteriors.items()}
    posteriors |= {f"{name} connectivity": each.posterior for name, each in fit.networks.items()}
    named = [f"{name}: {text}" for name, each in posteriors.items() for text in each.warnings]
    return list(dict.fromkeys([*fit.warnings, *named]))
