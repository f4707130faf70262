"""Every kind of table gives the same rows, whole or in parts."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from kcref.rows.places import PlaceRows
from kcref.rows.sources import as_rows
from kcref.rows.sparse import Routes
from kcref.rows.table import ArrayRows, MappedRows

X = np.arange(1.0, 25).reshape(12, 2)
FRAME = pd.DataFrame(X, columns=["a", "b"])


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        [X[:5], X[5:]],
        sparse.csr_array(X),
        MappedRows(ArrayRows(X), np.abs),
        PlaceRows(ArrayRows(X), None),
    ],
    ids=lambda own: type(own).__name__,
)
def test_a_table_can_be_split(data):
    assert np.array_equal(as_rows(data).load(2), X)
    assert np.array_equal(as_rows(data).between(2, 9).between(1, 5).load(2), X[3:7])


def test_the_routes_of_all_ranks_join():
    routes = Routes.of_scipy(sparse.csr_array(X))
    joined = Routes.join([routes.between(0, 5), routes.between(5, 5), routes.between(5, 12)])
    assert np.array_equal(joined.table(np.arange(12), np.arange(2)), X)
    with pytest.raises(ValueError, match="different numbers of columns"):
        Routes.join([routes, Routes.of_scipy(sparse.csr_array(X.T))])


def test_chunks_that_are_frames_go_by_name():
    assert np.array_equal(as_rows(lambda: iter([FRAME[:5], FRAME[5:][["b", "a"]]])).load(2), X)


def test_flat_chunks_of_one_length_may_be_rows():
    with pytest.warns(UserWarning, match="taken as one column"):
        assert np.array_equal(as_rows(lambda: iter(X)).load(1).ravel(), X.ravel())


def test_a_folder_is_read_in_natural_order(tmp_path):
    with pytest.raises(ValueError, match="holds no"):
        as_rows(tmp_path)
    for name, part in [("part-10", X[5:]), ("part-2", X[:5])]:
        np.save(tmp_path / name, part)
    assert np.array_equal(as_rows(tmp_path).load(2), X)


def test_an_id_beside_vectors_is_no_coordinate():
    frame = pd.DataFrame({"name": list("abcdefghijkl"), "vector": list(X)})
    assert np.array_equal(as_rows(frame).load(2), X)
    with pytest.warns(UserWarning, match="vectors and other numbers"):
        assert as_rows(frame.assign(price=1.0)).load(3).shape == (12, 3)
