"""The model of one participant, used as nilearn's is."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bids_bayes.api import arguments, designs, draws, objects, surfaces
from bids_bayes.api.contrasts import read_contrast
from bids_bayes.api.model import Model, working_in
from bids_bayes.api.results import Result
from bids_bayes.dataset.io.images import read_geometry
from bids_bayes.dataset.io.tables import read_table
from bids_bayes.dataset.participant.designs import check_contrasts
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.derivatives.posterior.saved import Origin
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError, listed
from bids_bayes.models.base.results import Key
from bids_bayes.standalone.maps import write_image
from bids_bayes.standalone.participant import THESE_RUNS, LooseRun, check_scans, plan_runs
from bids_bayes.standalone.prepared import Prepared, named_warnings, of_participant

_MODULATION = "modulation"


class FirstLevelModel(Model):
    """One participant's runs of one task, under any of the participant level's estimators.

    The arguments are nilearn's where the meaning is the same, and the defaults are the command's.
    An argument of nilearn's that is not honoured raises `BidsBayesError`, with its name.

    Args:
        t_r: The repetition time in seconds.
        slice_time_ref: When in its repetition each scan is taken to be acquired, from 0 to 1.
        hrf_model: "spm" or "glover", optionally with " + derivative" and " + dispersion".
        drift_model: "cosine" or None.
        high_pass: The cut-off of the drift terms in Hz.
        mask_img: The voxels to analyse. None computes a mask, and False takes all that vary.
        mesh: The surface that the data lie on, as `{"left": ..., "right": ...}` or a PolyMesh.
            None takes the image's own, its dataset's or a template's.
        smoothing_fwhm: Gaussian smoothing in mm. The spatial estimators need none.
        noise_model: "ar1", or None for the default of `glm.noise`.
        onset_shift: Seconds added to every onset.
        estimator: As `--estimator`.
        preset: "default", or "paper" for the model as published.
        settings: As `--set`, such as `{"ppm.fdr": 0.01}`. The estimator's own need no prefix.
        atlas: As `--atlas`: the path of a label image, or the name of a TemplateFlow atlas.
        subject_label: Matches the model to its row of a group's table.
        random_state: The seed. None draws one, and `seed_` records it.
        n_jobs: Threads, or -1 for all cores. No result depends on them.
        verbose: Above 0, shows progress.

    Attributes:
        design_matrices_: A DataFrame for each run.
        mask_img_: The voxels that were analysed.
        seed_: The seed that was used.
        warnings_: Everything that was logged about this fit and its contrasts.
    """

    level = "participant"

    def __init__(
        self,
        t_r: float | None = None,
        slice_time_ref: float = 0.0,
        hrf_model: str = "spm",
        drift_model: str | None = "cosine",
        high_pass: float = 1 / 128,
        *,
        mask_img: Any = None,
        mesh: Any = None,
        smoothing_fwhm: float | None = None,
        noise_model: str | None = None,
        onset_shift: float = 0.0,
        estimator: str = "btrr",
        preset: str = "default",
        settings: Mapping[str, object] | None = None,
        atlas: str | os.PathLike | None = None,
        subject_label: str | None = None,
        random_state: Any = None,
        n_jobs: int = 1,
        verbose: int = 0,
        **of_nilearn: Any,
    ) -> None:
        arguments.refuse("FirstLevelModel", of_nilearn, arguments.FIRST_LEVEL)
        self.t_r, self.slice_time_ref, self.onset_shift = t_r, slice_time_ref, onset_shift
        self.hrf_model, self.drift_model, self.high_pass = hrf_model, drift_model, high_pass
        self.mask_img, self.smoothing_fwhm, self.atlas = mask_img, smoothing_fwhm, atlas
        self.estimator, self.preset, self.settings = estimator, preset, settings
        self.mesh, self.noise_model, self.subject_label = mesh, noise_model, subject_label
        self.random_state, self.n_jobs, self.verbose = random_state, n_jobs, verbose
        self._design_options()
        self._configuration()

    def fit(
        self,
        run_imgs: Any,
        events: Any = None,
        confounds: Any = None,
        sample_masks: Any = None,
        design_matrices: Any = None,
        **of_nilearn: Any,
    ) -> Self:
        """Read, mask and scale the runs. Each contrast is fitted when it is first asked for.

        Every argument is one item, or a list with one for each run.

        Args:
            run_imgs: Paths, nibabel images (NIfTI, CIFTI or GIFTI) or nilearn's SurfaceImages.
            events: DataFrames or paths, with onset, duration and trial_type. A column named
                modulation gives the events' heights.
            confounds: DataFrames, arrays or paths. Every column is used.
            sample_masks: The indices of the scans to keep.
            design_matrices: DataFrames or paths, in place of events and confounds.
        """
        arguments.refuse("FirstLevelModel.fit", of_nilearn, ("bins",))
        self._forget()
        if (events is None) == (design_matrices is None) or (
            design_matrices is not None and confounds is not None
        ):
            raise UsageError("Give either events, with any confounds, or design_matrices.")
        images = objects.as_list(run_imgs)
        if not images:
            raise UsageError("run_imgs is empty. Give at least one run.")
        if isinstance(sample_masks, list | tuple) and all(map(np.isscalar, sample_masks)):
            sample_masks = np.asarray(sample_masks)
        given = {"events": events, "confounds": confounds, "sample_masks": sample_masks}
        given["design_matrices"] = design_matrices
        inputs = {name: _for_each_run(name, each, len(images)) for name, each in given.items()}
        with working_in() as folder:
            runs = [
                self._run(folder, number, image, {name: inputs[name][number] for name in inputs})
                for number, image in enumerate(images)
            ]
            self._load(runs, inputs["design_matrices"], folder, images[0])
        self._results: dict[str, Result] = {}
        self.seed_ = arguments.seed_of(self.random_state)
        self._warn(note.replace(f"{folder}{os.sep}", "") for note in self._prepared.warnings)
        return self

    def compute_contrast(
        self, contrast_def: Any, stat_type: str | None = None, output_type: str = "z_score"
    ) -> Any:
        """An image of the kind that was fitted, or for "all" a dictionary of them.

        Args:
            contrast_def: An expression such as "house - face", or weights for the columns of
                `design_matrices_`. A matrix is an F contrast, which only glm tests.
            stat_type: "t", "F", or None to go by the number of rows.
            output_type: "active" is the mask of the estimator's recommended rule. Also
                "effect_size", "effect_variance", "z_score", any other statistic or rule of the
                estimator, or "all". Only glm's z_score is a test statistic; the others' is the
                posterior mean over its SD.
        """
        return self._result(contrast_def, stat_type).output(output_type)

    def describe(self, contrast_def: Any, stat_type: str | None = None) -> dict[str, Any]:
        """The `guarantees` of each mask, the fit's `diagnostics`, and a `methods` paragraph."""
        return self._result(contrast_def, stat_type).describe()

    def to_arviz(self, contrast_def: Any, *, voxels: Any = None, regions: Any = None) -> Any:
        """The posterior draws of `effect` at voxels, and of each region's mean `region_effect`.

        Args:
            contrast_def: As in `compute_contrast`.
            voxels: A list of (i, j, k) array indices, or on a surface of row numbers.
            regions: A dictionary from name to mask image, or names of the atlas's regions.
        """
        return draws.to_arviz(self._result(contrast_def, "t"), voxels, regions)

    def _overrides(self) -> dict[str, object]:
        noise = arguments.choice("noise_model", self.noise_model, (None, "ar1"))
        return ({"glm.noise": noise} if noise else {}) | super()._overrides()

    def _design_options(self) -> dict[str, Any]:
        remedy = arguments.OWN_DESIGN
        hrf = arguments.choice("hrf_model", self.hrf_model, designs.HRF_MODELS, remedy)
        drift = arguments.choice("drift_model", self.drift_model, ("cosine", None), remedy)
        cut_off = arguments.number("high_pass", self.high_pass, 0, 1, ", in Hz") if drift else 0
        arguments.number("slice_time_ref", self.slice_time_ref, 0, 1)
        return {
            "hrf": hrf.split()[0],
            "high_pass": 1 / cut_off if cut_off else 0.0,
            "onset_shift": arguments.number("onset_shift", self.onset_shift, -1e4, 1e4) or None,
        }

    def _run(self, folder: Path, number: int, image: Any, inputs: Mapping[str, Any]) -> LooseRun:
        t_r = designs.time_step(inputs["design_matrices"]) if self.t_r is None else self.t_r
        if t_r is None:
            raise UsageError("t_r is not set. Give the repetition time in seconds.")
        t_r = arguments.number("t_r", t_r, unit=", in seconds")
        return LooseRun(
            objects.image_file(image, folder / f"run_imgs[{number}]", t_r),
            t_r,
            self.slice_time_ref * t_r,
            objects.table_file(inputs["events"], folder / f"events[{number}]"),
            objects.table_file(inputs["confounds"], folder / f"confounds[{number}]", "confound"),
            inputs["sample_masks"],
        )

    def _load(self, runs: list[LooseRun], matrices: Sequence[Any], folder: Path, like: Any) -> None:
        options = self._design_options() | self._spatial_options(folder, [like])
        if self.mask_img is False:
            geometry = read_geometry(runs[0].bold)
            everything = np.ones(geometry.shape, bool)
            options["mask"] = write_image(folder / "all_mask.nii.gz", everything, geometry)[0]
        tables = (read_table(run.events, ("onset", "duration")) for run in runs if run.events)
        if any(_MODULATION in table for table in tables):
            options["amplitude_column"] = _MODULATION
        plan = plan_runs(runs, folder, None, confounds=("*",), **options)
        self._columns, planned = [], []
        self._own_designs = runs[0].events is None
        for number, (run, matrix) in enumerate(zip(plan.runs, matrices, strict=True)):
            if path := objects.table_file(matrix, folder / f"design_matrices[{number}]"):
                self._columns.append(designs.read_design(path, run.design))
                check_scans(run.bold, designs.design_for(self._columns[-1], (), run.design))
            else:
                run = replace(run, design=designs.with_derivatives(run.design, self.hrf_model))
                check_scans(run.bold, run.design)
                self._columns.append(designs.columns_of(run.design))
            planned.append(run)
        plan = replace(plan, runs=tuple(planned))
        # The series stay mapped after their files have gone with the folder.
        self._prepared = of_participant(plan, load_runs(plan, folder, self._threads()))
        self._make_image = objects.ImageMaker(plan.geometry, surfaces.nilearn_mesh(like))
        self.mask_img_ = self._make_image(self._prepared.data.domain.mask)
        self.design_matrices_ = [
            pd.DataFrame(columns, index=run.design.frame_times)
            for columns, run in zip(self._columns, plan.runs, strict=True)
        ]

    def _result(self, definition: Any, stat_type: str | None, estimator: str = "") -> Result:
        self._require_fitted()
        contrast = read_contrast(definition, [list(each) for each in self._columns], stat_type)
        configuration = self._configuration(estimator)
        if contrast.test == "F" and configuration.name != "glm":
            raise UsageError(f"Only glm tests F contrasts, and the estimator is {self.estimator}.")
        asked = repr((contrast, replace(configuration, rules={})))
        if asked not in self._results:
            with working_in():
                prepared = self._prepared_for(contrast).summarized(
                    configuration.glm, self._context()
                )
                if not self._results and configuration.name != "glm":
                    # As in the command, the GLM checks the timing and the design.
                    self._warn(prepared.fit(self._configuration("glm"), self._context()).warnings)
                fit = prepared.fit(configuration, self._context())
            key, domain = Key(contrast.name), prepared.data.domain
            self._results[asked] = Result(fit, key, configuration, domain, self._make_image)
            self._warn(named_warnings(fit))
        return self._results[asked].under(configuration)

    def _prepared_for(self, contrast: Contrast) -> Prepared:
        data = self._prepared.data
        runs, weighed = data.runs, {name for row in contrast.rows for name in row}
        if self._own_designs:
            runs = tuple(
                replace(run, design=designs.design_for(columns, weighed, run.design))
                for run, columns in zip(runs, self._columns, strict=True)
            )
        elif others := weighed - {name for run in runs for name in run.design.task_names}:
            raise UsageError(
                f"The contrast weighs {listed(sorted(others))}, which is a drift, a confound or "
                "the constant. To test such a column, pass design_matrices to fit."
            )
        notes: list[str] = []
        check_contrasts([contrast], [run.design for run in runs], THESE_RUNS, notes)
        self._warn(notes)
        return replace(self._prepared, data=replace(data, runs=runs, contrasts=(contrast,)))

    def _origin(self) -> Origin:
        return self._prepared.origin(self._configuration(), self._overrides(), self.seed_)


def _for_each_run(name: str, value: Any, count: int) -> Sequence[Any]:
    values = [None] * count if value is None else objects.as_list(value)
    if len(values) != count:
        raise DataError(
            f"{name} has {len(values)} item(s), and run_imgs has {count}. Give one for each run."
        )
    if name in ("events", "design_matrices") and len({each is None for each in values}) > 1:
        raise DataError(f"{name} is None for some runs. Give one for each run.")
    return values
