"""What scripts can rely on. Run this module on a release to keep its surface as a test."""

import dataclasses
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

from bids_bayes import api
from bids_bayes.cli.main import main
from bids_bayes.cli.parser import build_parser
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.simulate.dataset import ATLAS, Study, write_study

HERE = Path(__file__).parent
STUDY = Study(participants=6, scans=80, shape=(6, 6, 4), radius=1.0, effect=3.0)


def flags():
    return {
        flag: {"nargs": action.nargs, "choices": list(action.choices or ())}
        for action in build_parser()._actions
        for flag in action.option_strings
    }


def settings():
    """Each key of --set, with its default as a user would type it."""
    kinds = {name: get_estimator(name).settings for name in NAMES} | RULE_SETTINGS
    return {
        f"{section}.{field.name}": str(field.default).strip("(,)").lower()
        for section, kind in kinds.items()
        for field in dataclasses.fields(kind)
    }


def signatures():
    """The parameters of each public name, as [name, kind, whether it is optional]."""
    return {
        name: [
            [each.name, each.kind.name, each.default is not each.empty]
            for each in inspect.signature(getattr(api, name)).parameters.values()
        ]
        for name in api.__all__
        if name != "BidsBayesError"
    }


def outputs(folder, estimators):
    """The files of one participant and of the group, with the columns of each table."""
    data, out = folder / "data", folder / "out"
    write_study(STUDY, data)
    options = ["--contrast", "faces=face-house", "--random-seed", "1", "--atlas", data / ATLAS]
    for level, checks in {
        "participant": (),
        # One population is one group, so a second group's files have to be asked for.
        "group": ("--null-check", "1", "--cross-validate", "--set", "hdp.groups=2"),
    }.items():
        assert main([data, out, level, *options, "--estimator", *estimators, *checks]) == 0
    files = {str(path.relative_to(out)): path for path in out.rglob("*") if path.is_file()}
    return {
        name: path.read_text().split("\n")[0].split("\t") if path.suffix == ".tsv" else []
        for name, path in sorted(files.items())
        if not re.search(r"sub-0[2-9]|\.log$|_settings\.json$", name)
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        page = (HERE.parents[1] / "docs" / "api.md").read_text()
        surface = {
            "estimators": NAMES,
            "flags": flags(),
            "settings": settings(),
            "signatures": signatures(),
            "outputs": outputs(Path(scratch), NAMES),
            "examples": "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)).split("\n"),
        }
    (HERE / f"released-{sys.argv[1]}.json").write_text(json.dumps(surface, indent=1) + "\n")
