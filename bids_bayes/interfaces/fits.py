"""The interfaces that fit an estimator, at each level."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bids_bayes.derivatives.posterior.archive import Archive
from bids_bayes.derivatives.posterior.saved import Origin, save_fit
from bids_bayes.interfaces.base import Inputs, Interface, Workspace
from bids_bayes.interfaces.map_files import write_maps
from bids_bayes.models.base.configuration import PRESETS, configure
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.standalone.prepared import Prepared

_POSTERIOR_FILE = "posterior.npz"


def _estimator(level: str) -> Any:
    names = [name for name in NAMES if get_estimator(name).stage(level)]
    return traits.Enum("btrr", names, usedefault=True, desc="The model, as --estimator.")


class _Inputs(Inputs):
    preset = traits.Enum(*PRESETS, usedefault=True, desc="As --preset.")
    settings = traits.Dict(traits.Str, desc="As --set, such as {'btrr.rank': 4}.")
    seed = traits.Range(low=0, value=0, usedefault=True, desc="As --random-seed.")
    save_maps = traits.Bool(True, usedefault=True, desc="Write effect_files and variance_files.")
    prepared_file = File(
        exists=True, desc="In the app's graphs: data that were loaded once for all estimators."
    )


class _Outputs(TraitedSpec):
    posterior_file = File(exists=True, desc="The fit, as arrays and JSON. Every rule reads it.")
    effect_files = traits.List(File(exists=True), desc="The effect of each contrast or term.")
    variance_files = traits.List(File(exists=True), desc="The variance of each effect.")
    warnings = traits.List(traits.Str, desc="What to know before you trust the result.")


class _Fit(Interface):
    level: str
    output_spec = _Outputs

    def _work(self, workspace: Workspace) -> dict[str, Any]:
        inputs, folder = self.inputs, workspace.folder
        settings = dict(self._given("settings", {}))
        configuration = configure(inputs.estimator, self.level, inputs.preset, settings)
        context = replace(workspace.context, seed=inputs.seed)
        prepared: Prepared = Archive(Path(inputs.prepared_file)).read("prepared")
        fit = prepared.fit(configuration, context)
        origin = Origin(
            *(inputs.estimator, self.level, inputs.preset, settings, inputs.seed),
            *(prepared.entities, prepared.units, prepared.geometry, prepared.data.domain),
        )
        save_fit(folder / _POSTERIOR_FILE, origin, fit, link=True)
        outputs: dict[str, Any] = {"posterior_file": str(folder / _POSTERIOR_FILE)}
        for stat in ("effect", "variance") if inputs.save_maps else ():
            maps = {key: getattr(each, stat) for key, each in fit.posteriors.items()}
            outputs[f"{stat}_files"] = write_maps(folder, origin, maps, "statmap", stat=stat)
        return outputs


class _ParticipantInputs(_Inputs):
    estimator = _estimator("participant")


class FitParticipant(_Fit):
    """Fits an estimator to one participant's runs of one task."""

    level = "participant"
    input_spec = _ParticipantInputs


class _GroupInputs(_Inputs):
    estimator = _estimator("group")


class FitGroup(_Fit):
    """Fits an estimator to a group."""

    level = "group"
    input_spec = _GroupInputs
