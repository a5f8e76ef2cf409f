"""The interfaces that fit an estimator, at each level."""

import tempfile
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits
from nipype.utils.filemanip import ensure_list

from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.plans import Member
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.derivatives.posterior.archive import Archive
from bids_bayes.derivatives.posterior.saved import SavedFit, save_fit
from bids_bayes.design.contrasts import parse_contrast
from bids_bayes.design.hrf import HRF_NAMES
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError
from bids_bayes.interfaces.base import Inputs, Interface, Workspace
from bids_bayes.interfaces.progress import log
from bids_bayes.models.base.configuration import PRESETS, Configuration, configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.standalone import group
from bids_bayes.standalone.files import one_per_image
from bids_bayes.standalone.maps import write_maps
from bids_bayes.standalone.meshes import read_mesh_files
from bids_bayes.standalone.participant import LooseRun, plan_runs
from bids_bayes.standalone.prepared import Prepared, named_warnings, of_group, of_participant

_POSTERIOR_FILE = "posterior.npz"


def _estimators(level: str) -> list[str]:
    return [name for name in NAMES if get_estimator(name).stage(level)]


def _files(desc: str) -> Any:
    return InputMultiObject(File(exists=True), desc=desc)


class _Inputs(Inputs):
    preset = traits.Enum(*PRESETS, usedefault=True, desc="As --preset.")
    settings = traits.Dict(traits.Str, desc="As --set, such as {'btrr.rank': 4}.")
    seed = traits.Range(low=0, value=0, usedefault=True, desc="As --random-seed.")
    mask_file = File(exists=True, desc="The voxels to analyse, on the grid of the images.")
    mesh_files = _files("Midthickness surfaces, if they are not a template's or the dataset's own.")
    smoothing = traits.Range(low=0.0, desc="FWHM in mm. Default: none.")
    atlas = traits.Union(File(exists=True), traits.Str, desc="As --atlas.")
    save_maps = traits.Bool(True, usedefault=True, desc="Write effect_files and variance_files.")
    prepared_file = File(
        exists=True, desc="In the app's graphs, in place of the data: what its input node loaded."
    )

    def _implied_files(self) -> list[Path]:
        values = (ensure_list(each) or () for each in self.get_traitsfree().values())
        paths = [Path(path) for each in values for path in each if isinstance(path, str)]
        implied = [path.with_suffix(".json") for path in paths if path.suffix == ".tsv"]
        for path in filter(gifti.is_gifti, paths):
            implied += gifti.named_hemispheres(path).values()
        return [path for path in implied if path.is_file()]


class _Outputs(TraitedSpec):
    posterior_file = File(exists=True, desc="The fit, as arrays and JSON. Every rule reads it.")
    effect_files = traits.List(File(exists=True), desc="The effect of each contrast or term.")
    variance_files = traits.List(File(exists=True), desc="The variance of each effect.")
    warnings = traits.List(traits.Str, desc="What to know before you trust the result.")


class _Fit(Interface):
    level: str
    output_spec = _Outputs

    @abstractmethod
    def _prepare(
        self, configuration: Configuration, folder: Path, context: Context
    ) -> Prepared: ...

    def _work(self, workspace: Workspace) -> dict[str, Any]:
        inputs, folder, shared = self.inputs, workspace.folder, self._path("prepared_file")
        given = self._given("settings", {}).items()
        settings = {key if "." in key else f"{inputs.estimator}.{key}": each for key, each in given}
        configuration = configure(inputs.estimator, self.level, inputs.preset, settings)
        context, glm = replace(workspace.context, seed=inputs.seed), None
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            if shared:
                prepared: Prepared = Archive(shared).read("prepared")
            else:
                prepared = self._prepare(configuration, Path(scratch), context)
                prepared = prepared.summarized(configuration.glm, context)
                if self.level == "participant" and inputs.estimator != "glm":
                    glm = prepared.fit(
                        configure("glm", self.level, inputs.preset, settings), context
                    )
            fit = prepared.fit(configuration, context)
            origin = prepared.origin(configuration, settings, inputs.seed)
            save_fit(folder / _POSTERIOR_FILE, origin, fit, glm, link=bool(shared))
        warnings = [*prepared.warnings, *(glm.warnings if glm else ()), *named_warnings(fit)]
        for warning in () if shared else warnings:  # The app logs them as it writes its results.
            log.warning("%s: %s", workspace.title, warning)
        outputs = {"posterior_file": str(folder / _POSTERIOR_FILE), "warnings": warnings}
        for stat in ("effect", "variance") if inputs.save_maps else ():
            maps = {key: getattr(each, stat) for key, each in fit.posteriors.items()}
            outputs[f"{stat}_files"] = write_maps(folder, origin, maps, "statmap", stat=stat)
        return outputs

    def _path(self, name: str) -> Path | None:
        return Path(path).absolute() if (path := self._given(name)) else None

    def _paths(self, name: str) -> list[Path]:
        return one_per_image([Path(path).absolute() for path in self._given(name, ())])

    def _spatial_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"mask": self._path("mask_file"), "atlas": self._given("atlas")}
        options["meshes"] = read_mesh_files(self._paths("mesh_files"))
        return options | {"smoothing": self._given("smoothing", 0.0)}


class _ParticipantInputs(_Inputs):
    estimator = traits.Enum("btrr", _estimators("participant"), usedefault=True, desc="The model.")
    bold_files = _files("The runs, on one grid: NIfTI, CIFTI or GIFTI.")
    events_files = _files("For each run, a table with onset, duration and trial_type.")
    confounds_files = _files("For each run, a table with a row for every scan.")
    t_r = traits.Float(desc="The repetition time in seconds.")
    start_time = traits.Float(desc="The first scan's time, as BIDS StartTime. Default: 0.")
    contrasts = traits.Dict(
        traits.Str,
        traits.Str,
        desc="Name to expression, such as {'hf': 'house - face'}. Default: each condition.",
    )
    confounds = traits.List(
        traits.Str, desc="As --confounds; ['*'] is every column. Default: the motion parameters."
    )
    condition_column = traits.Str(desc="As --condition-column. Default: trial_type.")
    modulators = traits.List(traits.Str, desc="As --modulator.")
    amplitude_column = traits.Str(desc="As --amplitude-column.")
    onset_shift = traits.Float(desc="Seconds added to every onset. Default: 0.")
    hrf = traits.Enum(*HRF_NAMES, desc="The haemodynamic response. Default: spm.")
    high_pass = traits.Range(low=0.0, desc="The cut-off in seconds; 0 for none. Default: 128.")
    dummy_scans = traits.Range(low=0, desc="Scans to leave out at the start. Default: auto.")
    fd_threshold = traits.Range(low=0.0, desc="Censor scans that moved more than so many mm.")


class FitParticipant(_Fit):
    """Fits an estimator to one participant's runs of one task.

    Needs `bold_files`, `events_files` and `t_r`. Runs are masked, scaled and modelled as by the
    command, and the same seed gives the command's maps.
    """

    level = "participant"
    input_spec = _ParticipantInputs
    _design_inputs = (
        *("confounds", "condition_column", "onset_shift", "hrf", "high_pass", "dummy_scans"),
        *("fd_threshold", "modulators", "amplitude_column"),
    )

    def _prepare(self, configuration: Configuration, folder: Path, context: Context) -> Prepared:
        given = self.inputs.get_traitsfree()
        if missing := [
            name for name in ("bold_files", "events_files", "t_r") if not given.get(name)
        ]:
            raise UsageError(f"FitParticipant needs {', '.join(missing)}. Set or connect that.")
        bolds, events = self._paths("bold_files"), self._paths("events_files")
        confounds: list[Any] = self._paths("confounds_files") or [None] * len(bolds)
        for name, files in (("events_files", events), ("confounds_files", confounds)):
            if len(files) != len(bolds):
                raise DataError(
                    f"{name} has {len(files)} file(s) for {len(bolds)} run(s). Give one for each."
                )
        timing = given["t_r"], given.get("start_time", 0.0)
        runs = [
            LooseRun(bold, *timing, own_events, own_confounds)
            for bold, own_events, own_confounds in zip(bolds, events, confounds, strict=True)
        ]
        options = {name: given[name] for name in self._design_inputs if name in given}
        options |= self._spatial_options()
        plan = plan_runs(runs, folder, given.get("contrasts", {}), **options)
        return of_participant(plan, load_runs(plan, folder, context.threads))


class _GroupInputs(_Inputs):
    estimator = traits.Enum("btrr", _estimators("group"), usedefault=True, desc="The model.")
    effect_files = _files("One effect map of each participant.")
    variance_files = _files("The sampling variance of each of the effect_files.")
    posterior_files = _files("In place of maps, each participant's posterior_file.")
    first_level = traits.Enum(
        "glm",
        _estimators("participant"),
        usedefault=True,
        desc="Whose maps are taken from the posterior_files, as --first-level.",
    )
    min_coverage = traits.Range(
        0.0, 1.0, 1.0, exclude_low=True, usedefault=True, desc="As --min-coverage."
    )
    design_file = File(
        exists=True,
        desc="A table with a row for each participant, used as it is. Default: an intercept.",
    )
    contrasts = traits.Dict(
        traits.Str,
        traits.Str,
        desc="Name to expression in the design's columns. Default: each column.",
    )


class FitGroup(_Fit):
    """Fits an estimator to a group.

    Needs `effect_files` or `posterior_files`. From the latter it analyses every contrast, and
    mvdlm and hdp need those of their own participant level.
    """

    level = "group"
    input_spec = _GroupInputs

    def _prepare(self, configuration: Configuration, folder: Path, context: Context) -> Prepared:
        effects, variances = self._paths("effect_files"), self._paths("variance_files")
        fits = [SavedFit(path) for path in self._paths("posterior_files")]
        if bool(effects) == bool(fits) or (variances and fits):
            raise UsageError("FitGroup needs effect_files or posterior_files. Set one of them.")
        if fits:
            members, labels = (
                self._members(fits, folder),
                [f.origin.entities.get("sub") for f in fits],
            )
        else:
            members, labels = group.members_of_maps(effects, variances), group.labels_of(effects)
        columns = group.read_design(self._path("design_file"), labels)
        terms = [
            parse_contrast(f"{name}={expression}", columns)
            for name, expression in self._given("contrasts", {}).items()
        ] or [Contrast(name, ({name: 1.0},)) for name in columns]
        options = self._spatial_options()
        options["min_coverage"] = self.inputs.min_coverage
        options["origins"] = [saved.origin for saved in fits]
        plan = group.plan_group(members, labels, columns, terms, configuration, **options)
        return of_group(plan, load_group(plan, folder, context))

    def _members(self, fits: list[SavedFit], folder: Path) -> list[Member]:
        group.check_comparable([saved.origin for saved in fits])
        first_level, members = self.inputs.first_level, []
        for number, saved in enumerate(fits, start=1):
            found = {"glm": saved.glm(), saved.origin.estimator: saved.fit()}
            own = {name: fit for name, fit in found.items() if fit is not None}
            if first_level not in own:
                raise DataError(
                    f"{self.inputs.posterior_files[number - 1]} has no fit of {first_level}. "
                    f"Set first_level to {saved.origin.estimator}, or fit the participant again."
                )
            members.append(group.member_of_fits(number, saved.origin, own, first_level, folder))
        return members
