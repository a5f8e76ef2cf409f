"""The model of a group, used as nilearn's is."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bids_bayes.api import arguments, draws, objects, surfaces
from bids_bayes.api.contrasts import read_contrast
from bids_bayes.api.first_level import FirstLevelModel
from bids_bayes.api.model import Model, working_in
from bids_bayes.api.results import Result
from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.dataset.group.formula import INTERCEPT, group_design
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError, closest_first, listed
from bids_bayes.standalone import group
from bids_bayes.standalone.maps import split_image
from bids_bayes.standalone.prepared import named_warnings, of_group

_LABEL, _NAME, _PATH = "subject_label", "map_name", "effects_map_path"


class SecondLevelModel(Model):
    """A group, under any of the group level's estimators.

    An argument of nilearn's that is not honoured raises `BidsBayesError`, with its name.

    Args:
        mask_img: Limits the voxels, which are otherwise those that the participants have.
        mesh: The surface that the data lie on, as `{"left": ..., "right": ...}` or a PolyMesh.
            None takes the image's own, its dataset's or a template's.
        smoothing_fwhm: Gaussian smoothing of the effect maps in mm.
        estimator: As `--estimator`. mvdlm and hdp need fitted `FirstLevelModel`s.
        preset: "default", or "paper" for the model as published.
        settings: As `--set`, such as `{"ppm.fdr": 0.01}`. The estimator's own need no prefix.
        first_level: As `--first-level`: whose maps are taken from `FirstLevelModel`s.
        min_coverage: Analyse a voxel if this share of the participants has it.
        atlas: As `--atlas`: the path of a label image, or the name of a TemplateFlow atlas.
        random_state: The seed. None draws one, and `seed_` records it.
        n_jobs: Threads, or -1 for all cores. No result depends on them.
        verbose: Above 0, shows progress.

    Attributes:
        design_matrix_: A DataFrame with a row for each input.
        mask_img_: The voxels that the last contrast was computed in.
        seed_: The seed that was used.
        warnings_: Everything that was logged about this fit and its contrasts.
    """

    level = "group"

    def __init__(
        self,
        mask_img: Any = None,
        *,
        mesh: Any = None,
        smoothing_fwhm: float | None = None,
        estimator: str = "btrr",
        preset: str = "default",
        settings: Mapping[str, object] | None = None,
        first_level: str = "glm",
        min_coverage: float = 1.0,
        atlas: str | os.PathLike | None = None,
        random_state: Any = None,
        n_jobs: int = 1,
        verbose: int = 0,
        **of_nilearn: Any,
    ) -> None:
        arguments.refuse("SecondLevelModel", of_nilearn, arguments.SECOND_LEVEL)
        self.mask_img, self.smoothing_fwhm, self.atlas = mask_img, smoothing_fwhm, atlas
        self.estimator, self.preset, self.settings = estimator, preset, settings
        self.mesh, self.first_level, self.min_coverage = mesh, first_level, min_coverage
        self.random_state, self.n_jobs, self.verbose = random_state, n_jobs, verbose
        self._configuration()

    def fit(
        self,
        second_level_input: Any,
        confounds: Any = None,
        design_matrix: Any = None,
        *,
        variance_maps: Any = None,
    ) -> Self:
        """Check the inputs and the design. Each contrast is fitted when it is first asked for.

        Args:
            second_level_input: A list of effect maps (paths or images), one image that holds them
                all, a list of fitted `FirstLevelModel`s, or a DataFrame with the columns
                subject_label, map_name and effects_map_path.
            confounds: A DataFrame of covariates, matched to the inputs by its subject_label. They
                are used as they are, beside an intercept.
            design_matrix: A DataFrame or a path, with a row for each input. It is used as it is,
                so centre any covariate yourself. Default: an intercept.
            variance_maps: The sampling variance of each effect map.
        """
        self._forget()
        self._folder = Path(tempfile.mkdtemp(prefix="bids-bayes-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._models: list[FirstLevelModel] = []
        self._members: dict[str | None, list[Member]] = {}
        with working_in(self._folder) as folder:
            self._labels = labels = self._read_inputs(second_level_input, variance_maps)
            framed = isinstance(second_level_input, pd.DataFrame)
            images = objects.as_list(second_level_input[_PATH] if framed else second_level_input)
            self._nilearn_mesh = surfaces.nilearn_mesh(images[0])
            if self._models:
                self._nilearn_mesh = self._models[0]._make_image.nilearn_mesh
            if confounds is not None:
                if design_matrix is not None:
                    raise UsageError("Give confounds or design_matrix, not both.")
                design_matrix = _with_intercept(confounds, labels)
            path = objects.table_file(design_matrix, folder / "design_matrix")
            self._columns = group.read_design(path, labels)
            group_design(self._columns, (), "The group design")
            self._options = self._spatial_options(folder, images)
            self._options["min_coverage"] = arguments.number(
                "min_coverage", self.min_coverage, 1e-3, 1
            )
            self._options["origins"] = [model._origin() for model in self._models]
            for members in self._members.values():
                self._plan(members, ())
        self.design_matrix_ = pd.DataFrame(self._columns)
        self._results: dict[str, Result] = {}
        self.seed_ = arguments.seed_of(self.random_state)
        return self

    def compute_contrast(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        second_level_stat_type: str | None = None,
        output_type: str = "z_score",
    ) -> Any:
        """An image of the kind that was fitted, or for "all" a dictionary of them.

        Args:
            second_level_contrast: An expression in the design's columns, or weights for them.
                None stands for the only column. A matrix is an F contrast, which only glm tests.
            first_level_contrast: The contrast to take from each `FirstLevelModel`, or the
                map_name to take from a DataFrame.
            second_level_stat_type: "t", "F", or None to go by the number of rows.
            output_type: As in `FirstLevelModel.compute_contrast`.
        """
        result = self._result(second_level_contrast, first_level_contrast, second_level_stat_type)
        return result.output(output_type)

    def describe(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        second_level_stat_type: str | None = None,
    ) -> dict[str, Any]:
        """The `guarantees` of each mask, the fit's `diagnostics`, and a `methods` paragraph."""
        result = self._result(second_level_contrast, first_level_contrast, second_level_stat_type)
        return result.describe()

    def to_arviz(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        *,
        voxels: Any = None,
        regions: Any = None,
    ) -> Any:
        """The posterior draws at voxels or of regions' means, as in `FirstLevelModel.to_arviz`."""
        result = self._result(second_level_contrast, first_level_contrast, "t")
        return draws.to_arviz(result, voxels, regions)

    def _read_inputs(self, given: Any, variance_maps: Any) -> list[str | None]:
        """Sets the models or the members, and returns the labels of the design's rows."""
        items = [] if isinstance(given, pd.DataFrame) else objects.as_list(given)
        models = [each for each in items if isinstance(each, FirstLevelModel)]
        if variance_maps is not None and (models or not items):
            raise UsageError("variance_maps goes with a list of effect maps. Leave it out.")
        if isinstance(given, pd.DataFrame):
            return self._read_frame(given)
        if not items or len(models) not in (0, len(items)) or hasattr(items[0], "get_params"):
            raise UsageError(
                "Give second_level_input as effect maps, or as FirstLevelModels of bids_bayes.api."
            )
        if models:
            for model in models:
                model._require_fitted()
            if len(set(map(id, models))) < len(models):
                raise DataError(
                    "One FirstLevelModel is given twice, and holds only its last fit. "
                    "Make one for each participant."
                )
            group.check_comparable([model._origin() for model in models])
            self._models = models
            return [model.subject_label for model in models]
        effects = self._files(given, "second_level_input")
        variances = [] if variance_maps is None else self._files(variance_maps, "variance_maps")
        self._members[None] = group.members_of_maps(effects, variances)
        return group.labels_of(effects)

    def _files(self, maps: Any, name: str) -> list[Path]:
        items = objects.as_list(maps)
        paths = [objects.image_file(m, self._folder / f"{name}[{n}]") for n, m in enumerate(items)]
        return split_image(paths[0], self._folder / name) if len(paths) == 1 else paths

    def _read_frame(self, frame: pd.DataFrame) -> list[str | None]:
        if missing := [name for name in (_LABEL, _NAME, _PATH) if name not in frame]:
            raise DataError(f"second_level_input has no column {listed(missing)}. Add it.")
        labels = sorted(set(frame[_LABEL]))
        for number, (name, rows) in enumerate(frame.sort_values(_LABEL).groupby(_NAME)):
            if list(rows[_LABEL]) != labels:
                raise DataError(f"second_level_input needs one map {name!r} of each participant.")
            paths = self._files(rows[_PATH], f"{_PATH}{number}")
            self._members[str(name)] = group.members_of_maps(paths)
        return list(map(str, labels))

    def _plan(self, members: Sequence[Member], terms: Sequence[Contrast]) -> GroupPlan:
        configuration = self._configuration()
        return group.plan_group(
            members, self._labels, self._columns, terms, configuration, **self._options
        )

    def _members_for(self, first_level_contrast: Any, folder: Path) -> list[Member]:
        if not self._models:
            if first_level_contrast is None and len(self._members) == 1:
                return next(iter(self._members.values()))
            if None in self._members:
                raise UsageError("The inputs are effect maps, so leave first_level_contrast out.")
            if (name := str(first_level_contrast)) not in self._members:
                valid = closest_first(name, map(str, self._members))
                raise UsageError(f"first_level_contrast must be a map_name. Valid: {valid}.")
            return self._members[name]
        if first_level_contrast is None:
            raise UsageError("Give first_level_contrast, to take from each FirstLevelModel.")
        own = [self.estimator] * self._configuration().stage.needs_series
        members, asked = [], set()
        for number, model in enumerate(self._models, start=1):
            results = {
                name: model._result(first_level_contrast, "t", name)
                for name in dict.fromkeys(["glm", self.first_level, *own])
            }
            asked.add(results["glm"].key.contrast)
            fits = {name: result.fit for name, result in results.items()}
            members += [
                group.member_of_fits(number, model._origin(), fits, self.first_level, folder)
            ]
        if len(asked) > 1:
            raise UsageError(
                f"first_level_contrast means {listed(sorted(map(str, asked)), 3)} in different "
                "models, since their columns differ. Write it by name, as in 'house - face'."
            )
        return members

    def _result(self, definition: Any, first_level_contrast: Any, stat_type: str | None) -> Result:
        self._require_fitted()
        names = list(self._columns)
        if definition is None and len(names) > 1:
            raise UsageError(f"Give second_level_contrast. The design has: {listed(names)}.")
        term = read_contrast(names[0] if definition is None else definition, [names], stat_type)
        configuration = self._configuration()
        if term.test == "F" and configuration.name != "glm":
            raise UsageError(f"Only glm tests F contrasts, and the estimator is {self.estimator}.")
        first = np.array(first_level_contrast, object).tolist()
        asked = repr((term, first, self.first_level, replace(configuration, rules={})))
        if asked not in self._results:
            with working_in(self._folder) as parent:
                folder = Path(tempfile.mkdtemp(dir=parent))
                plan = self._plan(self._members_for(first_level_contrast, folder), [term])
                prepared = of_group(plan, load_group(plan, folder, self._context()))
                fit = prepared.fit(configuration, self._context())
            key, domain = plan.samples[0].term_key(term), prepared.data.domain
            if key not in fit.posteriors:
                raise UsageError(
                    " ".join([f"{self.estimator} left out {term.name}.", *fit.warnings])
                )
            make_image = objects.ImageMaker(plan.geometry, self._nilearn_mesh)
            self._results[asked] = Result(fit, key, configuration, domain, make_image)
            self._warn([*prepared.warnings, *named_warnings(fit)])
        result = self._results[asked].under(configuration)
        self.mask_img_ = result.make_image(result.domain.mask)
        return result


def _with_intercept(confounds: Any, labels: Sequence[str | None]) -> pd.DataFrame:
    if not isinstance(confounds, pd.DataFrame) or _LABEL not in confounds or None in labels:
        raise DataError(
            f"confounds must be a DataFrame with the column {_LABEL}, and each input needs such a "
            "label. Otherwise give design_matrix."
        )
    known = [group.bare_label(label) for label in confounds[_LABEL]]
    if lacking := [str(each) for each in labels if known.count(group.bare_label(each)) != 1]:
        raise DataError(f"confounds needs exactly one row for each of {listed(lacking)}.")
    rows = [known.index(group.bare_label(label)) for label in labels]
    return confounds.iloc[rows].drop(columns=_LABEL).assign(**{INTERCEPT: 1.0})
