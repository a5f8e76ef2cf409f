import numpy as np
import pytest

from bids_bayes import api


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
