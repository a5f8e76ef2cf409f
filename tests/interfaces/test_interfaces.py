import dataclasses
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from nipype import Node, Workflow

from bids_bayes import interfaces
from bids_bayes.cli.main import main
from bids_bayes.errors import BidsBayesError
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.interfaces import FitGroup, FitParticipant, SequentialTwoMeans, SimBaS
from bids_bayes.simulate.dataset import ATLAS
from tests.api.study import files, table, values
from tests.app.helpers import FACES, one, volume


def fit(data, number=1, **inputs):
    own = files(data, number)
    usual = {f"{name}_files": own[name] for name in ("bold", "events", "confounds")}
    usual |= {"mask_file": own["mask"], "t_r": 2, "seed": 3, "contrasts": {"faces": "face-house"}}
    return FitParticipant(**usual | inputs)


def outputs(interface, folder):
    folder.mkdir(exist_ok=True)
    return interface.run(cwd=str(folder)).outputs


@pytest.fixture(scope="module")
def posterior(data, tmp_path_factory):
    """Alone in a folder, as after a DataSink."""
    folder = tmp_path_factory.mktemp("fit")
    path = shutil.copy(outputs(fit(data), folder).posterior_file, tmp_path_factory.mktemp("kept"))
    shutil.rmtree(folder)
    return path


def test_every_rule_has_an_interface_with_documented_traits():
    for rule, kind in RULE_SETTINGS.items():
        interface = getattr(interfaces, interfaces.RULE_CLASSES[rule])()
        assert {field.name for field in dataclasses.fields(kind)} < set(interface.inputs.get())
    for name in interfaces.__all__:
        interface = pickle.loads(pickle.dumps(getattr(interfaces, name)()))
        for spec in (interface.inputs, interface.output_spec()):
            assert all(spec.trait(each).desc for each in spec.copyable_trait_names()), name
    with pytest.raises(Exception, match="alpha"):
        SimBaS(alpha=0.9)


def test_a_users_workflow_gives_the_commands_files_and_refits_nothing(data, out, tmp_path):
    def run(**settings):
        workflow = Workflow("mine", base_dir=str(tmp_path))
        model = Node(fit(data, settings={"s2m.gap_scale": 3}), "fit")
        for rule in (Node(SequentialTwoMeans(), "s2m"), Node(SimBaS(**settings), "simbas")):
            workflow.connect(model, "posterior_file", rule, "posterior_file")
        return {node.name: node.result.outputs for node in workflow.run().nodes}

    options = ("--participant-label", "01", "--set", "s2m.gap_scale=3", "--nprocs", "1")
    assert main([data, out, "participant", *FACES, *options]) == 0
    first = run()
    for (path,) in (first["s2m"].mask_files, first["simbas"].mask_files, first["simbas"].map_files):
        assert values(path).any()
        assert Path(path).read_bytes() == (out / "sub-01/func" / Path(path).name).read_bytes()
    fitted_at = Path(first["fit"].posterior_file).stat().st_mtime_ns
    second = run(min_cluster_mm3=1e6)
    assert Path(second["fit"].posterior_file).stat().st_mtime_ns == fitted_at
    assert not values(second["simbas"].mask_files[0]).any()


def test_a_posterior_file_stands_alone(posterior, tmp_path):
    result = outputs(SimBaS(posterior_file=posterior, alpha=0.2), tmp_path)
    assert values(result.mask_files[0]).any() and "0.8" in result.guarantees[0]


def test_the_negligible_mask_and_the_regions_are_the_commands(data, posterior, out, tmp_path):
    with pytest.raises(BidsBayesError, match="Negligible needs min_effect"):
        outputs(interfaces.Negligible(posterior_file=posterior), tmp_path)
    options = (*FACES, "--participant-label", "01", "--min-effect", "1", "--nprocs", "1")
    assert main([data, out, "participant", *options, "--atlas", data / ATLAS]) == 0
    small = volume(out, "sub-01/func/*btrr*desc-negligible_mask") > 0
    truth = (values(data / f"sourcedata/truth-{name}.nii.gz") for name in ("face", "house"))
    assert small.any() and not small[np.abs(np.subtract(*truth)) > 1].any()
    assert not (small & (volume(out, "sub-01/func/*btrr*desc-active_mask") > 0)).any()

    own = outputs(fit(data, atlas=str(data / ATLAS)), tmp_path / "fit").posterior_file
    rule = outputs(interfaces.Negligible(posterior_file=own, min_effect=1), tmp_path)
    np.testing.assert_array_equal(values(rule.mask_files[0]), small)

    effect = volume(out, "sub-01/func/*btrr*stat-effect_statmap")
    labels = values(data / ATLAS) * (volume(out, "sub-01/func/*btrr*stat-variance_statmap") > 0)
    means = [effect[labels == label].mean() for label in np.unique(labels)[1:]]
    regions = table(one(out, "sub-01/func/*btrr*_regions.tsv"))
    np.testing.assert_allclose(regions.effect, means, atol=0.02)


def test_a_rule_of_another_estimator_is_refused(posterior, tmp_path):
    with pytest.raises(BidsBayesError, match=r"fit of btrr.*SimBaS"):
        outputs(interfaces.Evidence(posterior_file=posterior), tmp_path)


def test_inputs_that_nipype_would_take_for_the_same_rerun(data):
    def digest(interface):
        return interface.inputs.get_hashval()[1]

    assert digest(SimBaS(alpha=1e-11)) != digest(SimBaS(alpha=2e-11))
    assert digest(SimBaS(num_threads=1)) == digest(SimBaS(num_threads=2))
    orders = ({"a": "face", "b": "house"}, {"b": "house", "a": "face"})
    assert len({digest(fit(data, contrasts=each)) for each in orders}) == 2


def test_a_change_in_the_other_hemisphere_reruns(tmp_path):
    left, right = (tmp_path / f"hemi-{hemi}_bold.func.gii" for hemi in "LR")
    left.touch()
    right.touch()
    before = FitParticipant(bold_files=left).inputs.get_hashval()[1]
    right.write_text("other")
    assert FitParticipant(bold_files=left).inputs.get_hashval()[1] != before


def test_a_group_from_fits_or_from_maps_is_the_commands(data, results, tmp_path):
    people = [outputs(fit(data, n, estimator="glm"), tmp_path / str(n)) for n in range(1, 9)]
    assert main([data, results, "group", *FACES, "--estimator", "cpbasis", "--nprocs", "1"]) == 0
    expected = volume(results, "group/*_model-cpbasis_*_stat-effect_statmap")
    maps = {
        f"{s}_files": [p.get()[f"{s}_files"][0] for p in people] for s in ("effect", "variance")
    }
    for inputs in ({"posterior_files": [each.posterior_file for each in people]}, maps):
        group = outputs(FitGroup(estimator="cpbasis", seed=3, **inputs), tmp_path / "group")
        np.testing.assert_allclose(values(group.effect_files[0]), expected, atol=1e-5)
    rule = outputs(SimBaS(posterior_file=group.posterior_file), tmp_path / "rule")
    active = volume(results, "group/*_model-cpbasis_*_desc-simbas_mask")
    np.testing.assert_array_equal(values(rule.mask_files[0]), active)


def test_a_groups_design_and_contrasts(glm_results, tmp_path):
    maps = sorted(glm_results.glob("sub-*/func/*stat-effect_statmap.nii.gz"))
    (design := tmp_path / "design.csv").write_text("a,b\n" + "1,0\n" * 3 + "0,1\n" * 5)
    model = FitGroup(effect_files=maps, estimator="glm", design_file=design, contrasts={"d": "b-a"})
    model.inputs.settings = {"variances": "equal"}
    stack = np.array(list(map(values, maps)))
    (effect,) = outputs(model, tmp_path).effect_files
    np.testing.assert_allclose(values(effect), stack[3:].mean(0) - stack[:3].mean(0), atol=1e-5)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"t_r": 2000}, "t_r is 2000"),
        ({"contrasts": {"x": "face - hose"}}, "hose"),
        ({"settings": {"rnak": 2}}, "rnak"),
        ({"confounds": ["pulse"]}, "no confound 'pulse'"),
    ],
)
def test_bad_inputs_are_refused_with_the_cause(data, tmp_path, inputs, message):
    with pytest.raises(BidsBayesError, match=message):
        outputs(fit(data, **inputs), tmp_path)
