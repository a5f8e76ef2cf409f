import re
from pathlib import Path

import numpy as np
import pytest

from bids_bayes import api

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def test_the_manuals_examples_run():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    assert names["active"].any() and names["decision"].guarantee


def test_the_reference_lists_exactly_the_public_names():
    assert sorted(re.findall(r"^\| `(\w+)", PAGE, re.MULTILINE)) == sorted(api.__all__)


@pytest.mark.parametrize(
    ("effects", "covariates", "message"),
    [
        (np.eye(5, 3), None, "shape"),
        (np.ones((5, 4)), None, "constant"),
        (np.eye(5, 4), {"age": np.ones(5)}, "collinear"),
        (np.eye(5, 4), {"age": np.ones(3)}, "age"),
    ],
)
def test_unusable_arrays_are_refused(effects, covariates, message):
    with pytest.raises(api.BidsBayesError, match=message):
        api.group_data(api.Grid(np.ones((4, 1, 1), bool)), effects, covariates)
