import pytest
from threadpoolctl import threadpool_limits

from benchmarks.datasets import DATA


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        pytest.skip("the real datasets are not beside this checkout")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield
