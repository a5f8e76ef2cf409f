import numpy as np

from bids_bayes.derivatives.write.posterior_tables import posterior_tables
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.results import Key
from bids_bayes.space.grid import Grid


class FirstVoxel:
    """Each place's effect is the number of its first voxel."""

    def table(self, clusters):
        return {"cluster": np.arange(len(clusters)) + 1, "effect": [each[0] for each in clusters]}


def test_each_kind_of_place_has_its_own_trajectories():
    regions = np.array([0, 1, 1, 0, 3, 3, 3])
    grid = Grid(np.ones((7, 1, 1), bool), regions=regions, region_names=("a", "empty", "c"))
    maps = {"change": -np.arange(7.0), "changesd": np.full(7, 2.0)}
    posterior = Posterior(np.ones(7), np.ones(7), maps, trajectories=FirstVoxel())
    verdicts = {"fading": Decision(np.array([0, 0, 0, 1, 0, 1, 1]), "")}

    def locate(clusters, effect, score):
        return {"score": [score[each].min() for each in clusters]}

    tables = posterior_tables(Key("x"), posterior, [np.array([2])], verdicts, grid, locate)
    found = {(t.key.desc, t.suffix): {k: list(v) for k, v in t.columns.items()} for t in tables}
    assert found == {
        ("fading", "clusters"): {"score": [-3, -1.5]},
        (None, "trajectories"): {"cluster": [1], "effect": [2]},
        ("fading", "trajectories"): {"cluster": [1, 2], "effect": [5, 3]},
        ("regions", "trajectories"): {"cluster": [1, 2], "effect": [1, 4], "region": ["a", "c"]},
    }
