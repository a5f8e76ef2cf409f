"""What the two levels' models share."""

import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from bids_bayes.api import arguments, objects, surfaces
from bids_bayes.errors import BidsBayesError, UsageError
from bids_bayes.models.base.configuration import Configuration, configure
from bids_bayes.models.base.context import Context
from bids_bayes.standalone.meshes import mean_meshes

log = logging.getLogger("bids_bayes")

_NOT_KEPT = "Residuals and predictions are never kept."
_ABSENT = {
    **dict.fromkeys(("residuals", "predicted", "r_square"), _NOT_KEPT),
    **dict.fromkeys(("residuals_", "predicted_", "r_square_", "results_", "labels_"), _NOT_KEPT),
    "masker_": "The mask is mask_img_.",
    "generate_report": "Use describe(), or the command bids-bayes, which writes reports.",
}
_ARGUMENTS = {
    "--onset-shift": "onset_shift",
    "--mask": "mask_img",
    "--confounds": "confounds",
    "--smoothing": "smoothing_fwhm",
    "--atlas": "atlas",
    "--min-coverage": "min_coverage",
}


class Model:
    level: str
    estimator: str
    preset: str
    settings: Mapping[str, object] | None
    random_state: Any
    n_jobs: int
    verbose: int
    mask_img: Any
    mesh: Any
    smoothing_fwhm: float | None
    atlas: str | os.PathLike | None
    seed_: int
    warnings_: list[str]

    def __getattr__(self, name: str) -> Any:
        if name in _ABSENT:
            raise AttributeError(f"{type(self).__name__} lacks nilearn's {name}. {_ABSENT[name]}")
        fitted = name.endswith("_") and not name.startswith("_") and "seed_" not in vars(self)
        hint = " Call fit first." if fitted else ""
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(estimator={self.estimator!r}, preset={self.preset!r})"

    def _overrides(self) -> dict[str, object]:
        """Keyed as in --set, so that they mean the same to another estimator."""
        given = (self.settings or {}).items()
        return {key if "." in key else f"{self.estimator}.{key}": value for key, value in given}

    def _configuration(self, estimator: str | None = None) -> Configuration:
        return configure(estimator or self.estimator, self.level, self.preset, self._overrides())

    def _spatial_options(self, folder: Path, images: Sequence[Any]) -> dict[str, Any]:
        """Without `mesh`, a surface lies on the mean of the meshes that the `images` bring."""
        mask = self.mask_img
        if hasattr(mask, "fit_transform"):
            raise UsageError(
                "mask_img is a masker, whose smoothing and cleaning would be lost. "
                "Give its mask_img_, and set smoothing_fwhm here."
            )
        smoothing = arguments.number("smoothing_fwhm", self.smoothing_fwhm or 0, unit=", in mm")
        return {
            "mask": objects.image_file(mask, folder / "mask_img") if _given(mask) else None,
            "meshes": mean_meshes(list(map(surfaces.meshes_of, images)))
            if self.mesh is None
            else surfaces.read_meshes(self.mesh),
            "smoothing": smoothing,
            "atlas": None if self.atlas is None else str(self.atlas),
        }

    def _threads(self) -> int:
        return max(1, (os.cpu_count() or 1) + 1 + self.n_jobs if self.n_jobs < 0 else self.n_jobs)

    def _context(self) -> Context:
        threads = self._threads()
        return Context(self.seed_, threads, _bar) if self.verbose else Context(self.seed_, threads)

    def _require_fitted(self) -> None:
        if "seed_" not in vars(self):
            raise UsageError(f"This {type(self).__name__} has no data. Call fit first.")

    def _forget(self) -> None:
        """A fit that fails must not leave the results of the one before."""
        for name in [name for name in vars(self) if "_" in (name[0], name[-1])]:
            delattr(self, name)
        self.warnings_ = []

    def _warn(self, warnings: Iterable[str]) -> None:
        for warning in map(_in_pythons_words, warnings):
            if warning not in self.warnings_:
                self.warnings_.append(warning)
                log.warning("%s", warning)


@contextmanager
def working_in(folder: Path | None = None) -> Iterator[Path]:
    """Messages name the argument that a temporary file stands for, and not its folder."""
    with tempfile.TemporaryDirectory(prefix="bids-bayes-") as own, threadpool_limits(1):
        folder = folder or Path(own)
        try:
            yield folder
        except BidsBayesError as error:
            error.args = (_in_pythons_words(str(error).replace(f"{folder}{os.sep}", "")),)
            raise


def _in_pythons_words(message: str) -> str:
    message = re.sub(r"--(onset|min)-(shift|coverage) (?=-?[0-9])", r"\1_\2=", message)
    return re.sub(r"--[a-z-]+", lambda flag: _ARGUMENTS.get(flag[0], flag[0]), message)


def _given(mask: Any) -> bool:
    return mask is not None and not (isinstance(mask, bool | np.bool_) and not mask)


def _bar(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    return tqdm(items, label, total, leave=False)
