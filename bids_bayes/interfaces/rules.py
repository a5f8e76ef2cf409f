"""An interface for each decision rule, made from the rule's settings."""

import dataclasses
import importlib
import types
import typing
from pathlib import Path
from typing import Any, Literal

from nipype.interfaces.base import File, TraitedSpec, traits

from bids_bayes.derivatives.posterior.archive import save
from bids_bayes.derivatives.posterior.saved import SavedFit
from bids_bayes.derivatives.write.fit import Decisions
from bids_bayes.errors import UsageError
from bids_bayes.inference.rules import Decision, apply_rule
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.interfaces import RULE_CLASSES
from bids_bayes.interfaces.base import Inputs, Interface, Workspace
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.results import Key
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.standalone.maps import write_maps

_DECISIONS_FILE = "decisions.npz"


class _Inputs(Inputs):
    posterior_file = File(exists=True, mandatory=True, desc="From FitParticipant or FitGroup.")
    save_maps = traits.Bool(True, usedefault=True, desc="Write mask_files and map_files.")


class _Outputs(TraitedSpec):
    mask_files = traits.List(
        File(exists=True), desc="The flagged voxels, for each contrast or term in the fit's order."
    )
    map_files = traits.List(File(exists=True), desc="The rule's own statistics, if it has any.")
    guarantees = traits.List(traits.Str, desc="What each contrast's mask allows you to claim.")
    decisions_file = File(exists=True, desc="Signs, statistics and selected edges, as an archive.")


class Rule(Interface):
    rule: str
    output_spec = _Outputs
    announced = False

    def _work(self, workspace: Workspace) -> dict[str, Any]:
        saved = SavedFit(Path(self.inputs.posterior_file))
        origin, rule, folder = saved.origin, self.rule, workspace.folder
        configuration = self._configuration(saved)

        def decide(key: Key) -> Decision:
            return apply_rule(rule, saved.posterior(key), configuration.rules[rule], origin.domain)

        voxels = dict(zip(saved.keys, workspace.context.map(decide, saved.keys), strict=True))
        networks = saved.rest().networks if rule == "s2m" else {}
        edges = {name: select_edges(network) for name, network in networks.items()}
        save(folder / _DECISIONS_FILE, {"decisions": Decisions(voxels, edges)})
        outputs: dict[str, Any] = {
            "decisions_file": str(folder / _DECISIONS_FILE),
            "guarantees": [each.guarantee for key, each in voxels.items() if not key.subject],
        }
        if self.inputs.save_maps:
            masked = voxels if rule in configuration.masks else {}
            masks = {key: each.sign != 0 for key, each in masked.items()}
            outputs["mask_files"] = write_maps(folder, origin, masks, "mask", desc=rule)
            outputs["map_files"] = []
            for stat in dict.fromkeys(stat for each in voxels.values() for stat in each.maps):
                maps = {key: each.maps[stat] for key, each in voxels.items() if stat in each.maps}
                outputs["map_files"] += write_maps(folder, origin, maps, "statmap", stat=stat)
        return outputs

    def _configuration(self, saved: SavedFit) -> Configuration:
        estimator, given = saved.origin.estimator, self.inputs.get_traitsfree()
        names = (field.name for field in dataclasses.fields(RULE_SETTINGS[self.rule]))
        changes = {f"{estimator}.{self.rule}.{n}": given[n] for n in names if n in given}
        configuration = saved.origin.configuration(changes)
        if self.rule in configuration.rules:
            return configuration
        if self.rule in configuration.stage.rules:
            raise UsageError(f"{type(self).__name__} needs min_effect. Set that input.")
        valid = ", ".join(RULE_CLASSES[rule] for rule in configuration.stage.rules)
        raise UsageError(
            f"{self.inputs.posterior_file} is a fit of {estimator}, to which "
            f"{type(self).__name__} does not apply. Use one of: {valid}."
        )


def _trait(hint: Any, limits: typing.Mapping[str, Any], **metadata: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        members = (None if each is types.NoneType else _trait(each, limits) for each in arguments)
        return traits.Union(*members, **metadata)
    if origin is Literal:
        return traits.Enum(*arguments, **metadata)
    if hint in (int, float) and (limits.get("low"), limits.get("high")) != (None, None):
        low, high = (None if limits[end] is None else hint(limits[end]) for end in ("low", "high"))
        return traits.Range(low, high, **metadata)
    kinds = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}
    return kinds.get(hint, traits.Any)(**metadata)


def _interface(rule: str, name: str) -> type[Rule]:
    """Its classes become this module's own, so that nipype can send them to its workers."""
    kind = RULE_SETTINGS[rule]
    hints = typing.get_type_hints(kind)
    inputs = {
        field.name: _trait(
            hints[field.name],
            field.metadata,
            desc=f"{field.metadata['help']} If unset, the estimator's {rule}.{field.name}.",
        )
        for field in dataclasses.fields(kind)
    }
    summary = importlib.import_module(f"bids_bayes.inference.rules.{rule}").__doc__
    spec = type(f"{name}Inputs", (_Inputs,), {"__module__": __name__, **inputs})
    manual = f"{summary}\n\nApplies the rule `{rule}` to each posterior in `posterior_file`."
    body = {"__module__": __name__, "__doc__": manual, "rule": rule, "input_spec": spec}
    interface = type(name, (Rule,), body)
    globals().update({spec.__name__: spec, name: interface})
    return interface


INTERFACES = {rule: _interface(rule, name) for rule, name in RULE_CLASSES.items()}
