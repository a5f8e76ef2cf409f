import shutil

import pytest
from threadpoolctl import threadpool_limits

from benchmarks.datasets import DATA
from bids_bayes.cli.main import main
from bids_bayes.simulate.dataset import write_study
from tests.app.helpers import GLM, STUDY


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        pytest.skip("the real datasets are not beside this checkout")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("res-x é") / "my study"
    write_study(STUDY, root)
    return root


@pytest.fixture(scope="session")
def glm_results(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("glm") / "out"
    assert main([data, folder, "participant", *GLM]) == 0
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my results"


@pytest.fixture
def results(glm_results, out):
    """A copy of every participant's GLM results."""
    return shutil.copytree(glm_results, out)


@pytest.fixture
def run(capfd):
    """Run the app, expect an exit code and no traceback, and return what it printed."""

    def call(*arguments, code=0):
        capfd.readouterr()
        returned = main(arguments)
        printed = "".join(capfd.readouterr())
        assert returned == code, printed
        assert "Traceback" not in printed
        return printed

    return call
