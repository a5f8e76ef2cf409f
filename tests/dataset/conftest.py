import pytest

from tests.dataset.trees import Study


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "study")
