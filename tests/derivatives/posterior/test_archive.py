import json
import mmap
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from bids_bayes.derivatives.posterior.archive import INDEX, Archive, save
from bids_bayes.errors import DataError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Key

MATRIX = np.arange(12.0).reshape(3, 4)
PLAIN = [None, True, 2**70, 0.1, -np.inf, "é", b"\0a", Path("a b"), slice(1, None), range(3)]
PLAIN += [np.float32(0.1), np.bool_(True), (1, [2]), {Key("a"): {3}, "class": frozenset("x")}]
ARRAYS = [MATRIX, MATRIX.T, MATRIX[::2, ::-1], np.array(2.5), np.empty((0, 3)), MATRIX > 4]
ARRAYS += [MATRIX.astype(">f2"), np.array(["a", "bc"]), np.array([[None, "a"]], object)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.npz"


def restored(path, value, **options):
    save(path, {"value": value}, **options)
    return Archive(path).read("value")


def repack(path, change=str, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as container:
        entries = {name: container.read(name) for name in container.namelist()}
    entries[INDEX] = change(entries[INDEX].decode())
    with zipfile.ZipFile(path, "w", compression) as container:
        for name, content in entries.items():
            container.writestr(name, content)


def test_plain_values_keep_their_types(path):
    assert repr(restored(path, PLAIN)) == repr(PLAIN)


@pytest.mark.parametrize("repeats", [1, 3], ids=["alone", "pooled"])
def test_arrays_come_back_as_they_were(path, repeats):
    arrays = [each.copy("K") if n else each for n in range(repeats) for each in ARRAYS]
    found = restored(path, arrays)
    for before, after in zip(arrays, found, strict=True):
        np.testing.assert_array_equal(after, before)
        assert after.shape == before.shape and after.dtype.name == before.dtype.name
        assert after.flags.writeable and after.flags.aligned
    assert found[1].flags.f_contiguous


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_arrays(path, kind):
    found = restored(path, kind(MATRIX))
    assert type(found) is kind and np.array_equal(found.toarray(), MATRIX)


def test_numpy_and_json_alone_read_a_posterior(path):
    posterior = Posterior(MATRIX[0], MATRIX[1])
    first, second = restored(path, [posterior, posterior])
    assert first is second and isinstance(first, Posterior)
    with np.load(path, allow_pickle=False) as content:
        fields = json.loads(content[INDEX])["Parts"]["value"][0]["fields"]
        np.testing.assert_array_equal(content[fields["variance"]["array"]["entry"]], MATRIX[1])


def test_arrays_are_mapped_and_writing_to_them_spares_the_file(path):
    array = base = restored(path, np.ones(1000))
    while isinstance(base, np.ndarray):
        base = base.base
    assert isinstance(base.obj, mmap.mmap)
    array[:] = 2
    assert Archive(path).read("value").max() == 1


def test_a_mapped_file_is_linked_only_when_asked(path, tmp_path):
    np.save(series := tmp_path / "series.npy", np.ones(10**5))
    assert restored(path, np.load(series, "r"), link=True).sum() == 10**5
    assert path.stat().st_size < 1000
    save(path, {"value": np.load(series, "r")})
    series.unlink()
    assert Archive(path).read("value").sum() == 10**5


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_file_that_was_packed_again_is_read(path, compression):
    save(path, {"value": MATRIX})
    repack(path, compression=compression)
    np.testing.assert_array_equal(Archive(path).read("value"), MATRIX)


@pytest.mark.parametrize(
    "name",
    [
        "argparse:Namespace",
        "bids_bayes.cli.parser:Parser",
        "bids_bayes.inference.posterior:dataclass",
        "bids_bayes.models.base.context:ThreadPoolExecutor",
        "bids_bayes.inference.rules.decision:Decision",
        "bids_bayes.models.gone:Draws",
    ],
)
def test_only_this_packages_records_are_restored(path, name):
    save(path, {"value": Posterior(MATRIX, MATRIX)})
    repack(path, lambda text: text.replace("bids_bayes.inference.posterior:Posterior", name))
    with pytest.raises(DataError, match="this release"):
        Archive(path).read("value")


def test_a_later_format_and_a_cut_file_are_refused(path):
    save(path, {"value": MATRIX})
    repack(path, lambda text: text.replace('"FormatVersion": 1', '"FormatVersion": 99'))
    with pytest.raises(DataError, match="Upgrade"):
        Archive(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="not a complete"):
        Archive(path)


def test_what_cannot_be_saved_is_named(path):
    with pytest.raises(TypeError, match=r"value\.draws is a builtin_function"):
        save(path, {"value": Posterior(MATRIX, MATRIX, draws=print)})
