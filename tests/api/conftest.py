import pytest

from bids_bayes.simulate.dataset import write_study
from tests.api.study import SMALL


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    root = tmp_path_factory.mktemp("small")
    write_study(SMALL, root)
    return root
