"""Keep a tiny simulated study and its results in the current output format. Never remake one."""

import json
import shutil
import tarfile
import tempfile
from pathlib import Path

from bids_bayes.cli.main import main
from bids_bayes.derivatives.records import FORMAT_VERSION
from bids_bayes.models.base.registry import NAMES
from bids_bayes.simulate.dataset import ATLAS, Study, write_study

STUDY = Study(participants=6, scans=80, shape=(6, 6, 4), radius=1.0, effect=3.0)
OPTIONS = ("--contrast", "faces=face-house", "--random-seed", "1", "--estimator", *NAMES)


def write_archive(folder):
    data, out = folder / "data", folder / "out"
    write_study(STUDY, data)
    for level, checks in {
        "participant": (),
        "group": ("--null-check", "1", "--cross-validate"),
    }.items():
        assert main([data, out, level, *OPTIONS, "--atlas", data / ATLAS, *checks]) == 0
    # What is left must be small, and name no folder of the machine that made it.
    shutil.rmtree(data / "derivatives")
    shutil.rmtree(out / "logs")
    for page in out.glob("*.html"):
        page.unlink()
    description = out / "dataset_description.json"
    links = {"DatasetLinks": {"raw": "../data"}}
    description.write_text(json.dumps(json.loads(description.read_text()) | links))
    with tarfile.open(
        Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz"), "x:xz"
    ) as archive:
        for each in (data, out):
            archive.add(each, each.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_archive(Path(scratch))
