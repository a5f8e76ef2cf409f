import pytest
from nipype import Workflow

from bids_bayes import interfaces
from bids_bayes.errors import BidsBayesError
from bids_bayes.workflows import init_group_wf, init_participant_wf
from tests.app.helpers import GLM, contents, volume

OPTIONS = {"contrast": {"faces": "face-house"}, "estimator": "glm", "random_seed": 3}


def test_the_participants_graph_runs_inside_another_workflow(data, glm_results, out, tmp_path):
    outer = Workflow("outer", base_dir=str(tmp_path))
    outer.add_nodes([init_participant_wf(data, out, participant_label=["02"], **OPTIONS)])
    outer.run()
    assert contents(out / "sub-02") == contents(glm_results / "sub-02")
    assert (out / "sub-02.html").exists() and not (out / "sub-01").exists()


def test_the_groups_graph_gives_the_commands_files(run, data, results, tmp_path):
    init_group_wf(data, results, work_dir=tmp_path / "w", group_formula="1 + age", **OPTIONS).run()
    own = contents(results / "group")
    assert volume(results, "group/*term-intercept_desc-active_mask").any()
    run(data, results, "group", *GLM, "--group-formula", "1 + age", "--nprocs", "1")
    assert contents(results / "group") == own


def test_the_graph_is_made_of_the_public_interfaces(data, out):
    graph = init_participant_wf(data, out, participant_labels="01", set={"simbas.alpha": 0.01})
    nodes = {
        name.rpartition("simulated_")[2]: graph.get_node(name) for name in graph.list_node_names()
    }
    assert isinstance(nodes["btrr_fit"].interface, interfaces.FitParticipant)
    assert isinstance(nodes["btrr_s2m"].interface, interfaces.SequentialTwoMeans)
    assert nodes["btrr_simbas"].inputs.alpha == 0.01 and not nodes["btrr_fit"].inputs.settings


@pytest.mark.parametrize("option", [{"smothing": 4}, {"smoothing": -1}, {"dry_run": True}])
def test_bad_options_are_refused_by_name(data, out, option):
    with pytest.raises(BidsBayesError, match=next(iter(option))):
        init_participant_wf(data, out, **option)
    assert not out.exists()
