"""Keep a tiny simulated study and its results in the current output format. Never remake one."""

import json
import shutil
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

from bids_bayes.cli.main import main
from bids_bayes.derivatives.records import FORMAT_VERSION
from bids_bayes.models.base.registry import NAMES
from bids_bayes.simulate import surface
from bids_bayes.simulate.dataset import ATLAS, Study, write_study

STUDY = Study(participants=6, scans=80, shape=(6, 6, 4), radius=1.0, effect=3.0)
OPTIONS = ("--contrast", "faces=face-house", "--random-seed", "1")
SURFACES = surface.SurfaceStudy(participants=6, scans=80, divisions=3, effect=3.0, radius=16.0)


def write_archive(folder, archive):
    """`data` and `out` hold volumes. Those under `cifti` and `gifti` hold surfaces."""
    write_study(STUDY, folder / "data")
    _analyse(folder, ATLAS, NAMES)
    for kind, estimators in {"cifti": NAMES, "gifti": ("glm", "btrr")}.items():
        surface.write_dataset(folder / kind / "data", replace(SURFACES, formats=(kind,)))
        _analyse(folder / kind, surface.ATLAS, estimators)
    with tarfile.open(archive, "x:xz") as content:
        for each in sorted(folder.iterdir()):
            content.add(each, each.name)


def _analyse(folder, atlas, estimators):
    data, out = folder / "data", folder / "out"
    options = (*OPTIONS, "--atlas", data / atlas, "--estimator", *estimators)
    for level, checks in {
        "participant": (),
        "group": ("--null-check", "1", "--cross-validate"),
    }.items():
        assert main([data, out, level, *options, *checks]) == 0
    # What is left must be small, and name no folder of the machine that made it.
    shutil.rmtree(data / "derivatives")
    shutil.rmtree(out / "logs")
    for page in out.glob("*.html"):
        page.unlink()
    description = out / "dataset_description.json"
    links = {"DatasetLinks": {"raw": "../data"}}
    description.write_text(json.dumps(json.loads(description.read_text()) | links))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_archive(Path(scratch), Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz"))
