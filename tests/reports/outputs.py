"""Output folders written from arrays, with every kind of result and no sampler."""

import json
import re
from contextlib import contextmanager
from dataclasses import replace
from html import unescape

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from scipy import stats
from scipy.cluster.hierarchy import linkage

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.participant.plans import LoadedRuns, ParticipantPlan, RunPlan
from bids_bayes.derivatives.write.check import add_check
from bids_bayes.derivatives.write.fit import Decisions, FitWriter
from bids_bayes.derivatives.write.participant import describe_participant
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.results import Fit, Image, Key, Network, Table
from bids_bayes.simulate.noise import blocks, ellipsoid
from bids_bayes.space.grid import Grid

ERROR = 0.2
LEFT_PEAK, RIGHT_PEAK = (-18.0, 6.0, 3.0), (15.0, -9.0, -6.0)
REGIONS = ("left back", "right back", "left front", "right front")


def words(path):
    """The text of a page."""
    html = re.sub(r"<(script|style).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.S)
    html = re.sub(r"</?(code|span class=.place.)>", "", html)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


@contextmanager
def edited(folder, pattern):
    """A record, which is saved afterwards."""
    (path,) = folder.rglob(pattern)
    yield (record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))


class Folder:
    """One analysis, with an effect of 2 at `LEFT_PEAK` and a smaller one of -1.5 at `RIGHT_PEAK`.

    `axes` holds the world direction of each voxel axis, in millimetres.
    """

    def __init__(
        self,
        path,
        shape=(23, 27, 19),
        axes=((3, 0, 0), (0, 3, 0), (0, 0, 3)),
        *,
        size=1.0,
        contrast="faces",
        regions=REGIONS,
        entities=(),
        second_onset=25.0,
        notes=(),
    ):
        self.path, self.key, self.rng = path, Key(contrast), np.random.default_rng(0)
        matrix = np.array(axes, float).T
        affine = from_matvec(matrix, -matrix @ (np.array(shape) // 2))
        mask = ellipsoid(shape) if np.prod(shape) > 100 else np.ones(shape, bool)
        world = np.argwhere(mask) @ matrix.T + affine[:3, 3]
        left, right = (np.sum((world - peak) ** 2, axis=1) for peak in (LEFT_PEAK, RIGHT_PEAK))
        self.truth = size * (2 * np.exp(-left / 80) - 1.5 * np.exp(-right / 50))
        geometry = Geometry(shape, affine)
        labels = 1 + (world[:, 0] > 0) + 2 * (world[:, 1] > 0)
        grid = Grid(mask, geometry.voxel_size, labels, tuple(regions))
        events = {contrast: blocks(240, 15, 25, 5), "rest": blocks(240, 15, 25, second_onset)}
        design = make_design(np.arange(120) * 2.0, events, keep=np.arange(120) >= 2)
        entities = {"sub": "01", "task": "look", **dict(entities)}
        run = RunPlan(entities, path / "sub-01_task-look_bold.nii.gz", None, (), design)
        contrasts = (Contrast(contrast, ({contrast: 1.0},)),)
        recipe = {"HRF": "spm", "HighPass": 128.0}
        plan = ParticipantPlan(entities, geometry, (run,), contrasts, recipe, {}, notes=notes)
        mean = mask * (900 + 60 * self.rng.standard_normal(shape))
        self.bundle = describe_participant(plan, LoadedRuns(grid, (), mean, True), {"raw": path})

    def posterior(self, **maps):
        """The truth plus noise that stays below the threshold of `add`."""
        effect = self.truth + self.rng.uniform(-0.05, 0.05, len(self.truth))
        return Posterior(effect, np.full(len(effect), ERROR**2), maps)

    def add(self, name, fit, threshold=0.6):
        """Every rule of the estimator flags the effects beyond `threshold`."""
        configuration = configure(name, "participant")

        def decide(posterior, limit):
            sign = np.sign(posterior.effect) * (np.abs(posterior.effect) > limit)
            return Decision(sign.astype(np.int8), f"Effects are beyond {limit}.")

        verdicts = Decisions(
            {key: decide(each, threshold) for key, each in fit.posteriors.items()},
            {desc: decide(each.posterior, 0.2) for desc, each in fit.networks.items()},
        )
        decisions = dict.fromkeys(configuration.rules, verdicts)
        record = FitWriter(self.bundle, configuration, 7).add(fit, decisions)
        self.bundle.write(self.path)
        return record

    def add_glm(self, *tables):
        posterior = self.posterior()
        z = posterior.effect / ERROR
        maps = {"t": z, "z": z, "p": 2 * stats.norm.sf(np.abs(z))}
        return self.add("glm", Fit({self.key: replace(posterior, maps=maps)}, list(tables)))

    def add_sampled(self, participants=("sub-01", "sub-02", "sub-03", "sub-04")):
        """A fit with one of each picture that any model asks for."""
        key, rng, base = self.key, self.rng, self.posterior()
        posterior = replace(
            base,
            maps={
                "lower": base.effect - 2 * ERROR,
                "upper": base.effect + 2 * ERROR,
                "prob": stats.norm.cdf(np.abs(base.effect) / ERROR - 1),
                "delay": 5 + base.effect,
            },
            trajectories=Ramp(),
            diagnostics={"Chains": 2, "Draws": 300, "RhatMax": 1.234, "EssBulkMin": 56.0}
            | {"Iterations": 300},
            traces={"noise_variance": rng.standard_normal((2, 300))},
            warnings=("The sampler has not converged well.",),
        )
        tree = linkage(rng.standard_normal((len(participants), 3)), "ward")
        tree = dict(zip(("left", "right", "distance", "size"), tree.T, strict=True))
        ranks = {"rank": [1, 2, 3], "dic": [90.0, 40.0, 55.0], "chosen": [False, True, False]}
        members = {"participant_id": participants, "cluster": np.arange(len(participants)) % 2}
        edges = np.array([0.5, 0.0, 0.05, -0.3, 0.0, 0.1])
        network = Posterior(edges, edges * 0, {"lower": edges - 0.1, "upper": edges + 0.1})
        fit = Fit(
            {key: posterior} | {key._replace(subject=s): self.posterior() for s in participants},
            [
                Table(key, "dic", ranks, "DIC of each rank.", "curve"),
                Table(key, "linkage", tree, "Ward's tree.", "dendrogram", {"Leaves": participants}),
                Table(key, "members", members, "Similar participants.", "table"),
            ],
            [Image(key, "basis", np.array([self.truth, -np.abs(self.truth)]), "The basis.")],
            {"timeseries": Network(np.ones(4, bool), network, "Partial correlations.")},
        )
        return self.add("btrr", fit, threshold=1.0)

    def region_table(self):
        effect = np.array([-2, np.nan, 10, 9])
        columns = {"region": REGIONS, "effect": effect, "sd": [0.1, np.nan, 1, 2]}
        columns |= {"lower": effect - 1, "upper": effect + 1}
        return Table(self.key, "regions", columns, "Region means.", "regions")

    def add_mask(self, estimator, rule, flagged):
        """Give the estimator's first result this mask."""
        name, volume = f"{rule}.nii.gz", self.bundle.grid.unmask(flagged).astype(np.uint8)
        nib.Nifti1Image(volume, self.bundle.geometry.affine).to_filename(self.path / name)
        with edited(self.path, f"*{estimator}_record.json") as record:
            mask = {"File": name, "Guarantee": f"These are {rule}.", "Voxels": int(flagged.sum())}
            record["Results"][0]["Masks"][rule] = mask

    def add_checks(self):
        null = {
            "estimator": ["glm", "btrr", "btrr"],
            "rule": ["fdr", "ppm", "s2m"],
            "active": [True, True, False],
            "repeats": [20] * 3,
            "mean_rate": [0.0, 0.0125, 0.2],
            "max_rate": [0.0, 0.1, 0.4],
            "any_rate": [0.0, 0.35, 1.0],
        }
        scores = {
            "contrast": [self.key.contrast] * 3,
            "term": [None] * 3,
            "estimator": ["glm", "glm", "btrr"],
            "smoothing_mm": [0, 6, 0],
            "r2": [-0.4, 0.11, 0.152],
            "folds": [2] * 3,
        }
        add_check(self.bundle, "nullcheck", null, [], 7)
        add_check(self.bundle, "crossvalidation", scores, [], 7)
        self.bundle.write(self.path)


class Ramp:
    def table(self, clusters):
        cluster, run, scan = np.indices((len(clusters), 2, 30)).reshape(3, -1)
        effect = 1 + scan / 30
        columns = {"cluster": cluster + 1, "run": run + 1, "time": 2.0 * scan, "effect": effect}
        return columns | {"lower": effect - 0.3, "upper": effect + 0.3}


def timing_table(verdict, best):
    shift = np.arange(-10, 10.5, 0.5)
    columns = {"shift": shift, "fit": 20 / (1 + (shift - best) ** 2), "chosen": shift == best}
    found = {"BestShift": best, "AppliedShift": 0.0, "Verdict": verdict, "Summary": "A summary."}
    return Table(Key(), "timing", columns, "The fit at each shift.", "curve", found)
