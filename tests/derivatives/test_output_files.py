import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import make_labels
from bids_bayes.derivatives.read import read_output_table
from bids_bayes.derivatives.stored import open_stored
from bids_bayes.derivatives.write.atomic import write_files
from bids_bayes.errors import DataError, OutputError
from bids_bayes.models.base.results import Stored


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.text("aAb -._ß1é猫", min_size=1, max_size=4) | st.text(min_size=1), unique=True))
def test_labels_are_alphanumeric_distinct_and_independent_of_order(names):
    labels = make_labels(names)
    assert all(label.isascii() and label.isalnum() for label in labels.values())
    assert len({label.lower() for label in labels.values()}) == len(names)
    assert labels == make_labels(reversed(names))


def test_a_name_that_is_already_a_label_keeps_it():
    labels = make_labels(["ab", "a-b", "go left", "größer"])
    assert (labels["ab"], labels["go left"], labels["größer"]) == ("ab", "goLeft", "grosser")


def test_a_full_disk_changes_no_file(tmp_path, monkeypatch):
    first, second = tmp_path / "first", tmp_path / "second"
    write_files({first: b"old"})
    calls = []

    def full_on_second_file(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_on_second_file)
    with pytest.raises(OutputError, match="second cannot be written: No space"):
        write_files({first: b"new", second: b"new"})
    assert (list(tmp_path.iterdir()), first.read_bytes()) == ([first], b"old")


def test_text_cannot_become_a_spreadsheet_formula_and_reads_back(tmp_path):
    names = ["=SUM(A1)", "@x", "'quoted", "007"]
    path = tmp_path / "table.tsv"
    path.write_bytes(formats.tsv(["region", "value"], [names, [-1.5, 0.0, np.nan, 2.0]]))
    assert path.read_text().splitlines()[1] == "'=SUM(A1)\t-1.5"
    assert read_output_table(path)["region"].tolist() == names


def test_stored_statistics_come_back_on_another_mask(tmp_path):
    geometry, path = Geometry((4, 1, 1), np.eye(4)), tmp_path / "stats.npz"
    own, other = np.array([[1, 1, 1, 0], [0, 1, 1, 1]], bool).reshape(2, 4, 1, 1)
    path.write_bytes(formats.npz(Stored({}, {"x": np.array([[1.0, 2, 3]])}), own, geometry))
    values = open_stored(path, geometry, other).voxel_arrays["x"]
    np.testing.assert_array_equal(values, [[2, 3, np.nan]])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="not a complete"):
        open_stored(path, geometry, other)
