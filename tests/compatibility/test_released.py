import json

import pytest

from bids_bayes.cli.configure import make_configurations, make_settings
from bids_bayes.cli.parser import build_parser
from tests.compatibility import surface


@pytest.fixture(params=sorted(surface.HERE.glob("released-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_flags_take_what_they_took(released):
    flags = surface.flags()
    for flag, then in released["flags"].items():
        assert flags[flag]["nargs"] == then["nargs"], flag
        assert set(flags[flag]["choices"]) >= set(then["choices"]), flag


@pytest.mark.parametrize("level", ["participant", "group"])
def test_settings_are_accepted(released, level):
    assignments = [f"{key}={value}" for key, value in released["settings"].items()]
    arguments = ["in", "out", level, "--estimator", *released["estimators"], "--set", *assignments]
    settings = make_settings(build_parser().parse_args(arguments))
    assert set(settings.overrides) == set(released["settings"])
    assert len(make_configurations(settings)) == len(released["estimators"]) - 1


def test_public_names_keep_their_arguments(released):
    signatures = surface.signatures()
    for name, then in released["signatures"].items():
        now = signatures[name]
        assert [each[:2] for each in now[: len(then)]] == [each[:2] for each in then], name
        assert all(new[2] for old, new in zip(then, now, strict=False) if old[2]), name
        assert all(optional for _, _, optional in now[len(then) :]), name


def test_the_manuals_examples_run(released):
    names = {}
    exec("\n".join(released["examples"]), names)
    assert names["active"].any() and names["decision"].guarantee


def test_outputs_keep_their_names_and_columns(released, tmp_path):
    outputs = surface.outputs(tmp_path, released["estimators"])
    assert set(released["outputs"]) - set(outputs) == set()
    for name, columns in released["outputs"].items():
        assert set(outputs[name]) >= set(columns), name
