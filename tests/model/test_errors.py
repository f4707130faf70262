import pickle

import numpy as np
import pytest
from scipy import sparse


@pytest.mark.parametrize(
    ("data", "keywords", "kind", "fields"),
    [
        ([[0, 1], [2, np.nan]], {}, ValueError, ("X", 1, 1)),
        ([0, 1], {"sites": [0, 1, np.inf]}, ValueError, ("sites", 2, 0)),
        ([0, 1], {"weights": [1, -1]}, ValueError, ("weights", 1, None)),
        ([0, 1], {"seed": "{row}"}, TypeError, ("seed", None, None)),
        (np.array([[1, "{X}"]], object), {}, ValueError, ("X", 0, 1)),
    ],
)
def test_errors_carry_their_place(package, data, keywords, kind, fields):
    with pytest.raises(kind) as caught:
        package.solve(data, 1, **keywords)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.argument, copy.row, copy.column) == fields
    assert str(copy) == str(caught.value)


FOUR = np.arange(8.0).reshape(4, 2)
MATRIX = {"metric": "precomputed"}


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (FOUR, {"fixed": 1}, "a list of row numbers"),
        (FOUR, {"weights": FOUR}, "one value for each row"),
        (FOUR, {"sites": FOUR, **MATRIX}, "its sites as columns"),
        (FOUR, {"sites": FOUR[:0]}, "sites has no rows"),
        (FOUR, {"sites": [FOUR, FOUR.T]}, "another number of columns"),
        ([FOUR, FOUR.T], {}, "4 columns from row 4, and 2 before"),
        (lambda: iter([FOUR, FOUR.T]), {}, "chunk 1 of X has 4 columns"),
        (FOUR.T, {"metric": "haversine"}, "needs latitude and longitude"),
        (FOUR, {"fixed": [2], **MATRIX}, r"2 columns \(sites\)"),
        (FOUR, {"gap": "0"}, "gap must be a number"),
        (FOUR, {"tie_break": "median"}, "tie_break must be one of"),
        (FOUR, {"callback": 3}, "callback must be callable"),
        (FOUR, {"demand": [0] * 4, "coverage": 0.5}, "nothing to cover"),
        (FOUR, {"neighbors": 2, "metric": lambda a, b: a @ b.T}, "a row at 0 from itself"),
        (3.0, {}, "a table of numbers"),
        (np.array([["1"]]), {}, "holds text"),
        (np.array([[1j]], object), {}, "not a number"),
        (sparse.csr_array(FOUR), {}, 'needs metric="precomputed"'),
        (sparse.coo_array(FOUR[0]), MATRIX, "must have rows and columns"),
        (sparse.csr_array([[0, 2**60 + 1]]), MATRIX, "row 0, column 1: float64 cannot hold"),
        (sparse.csr_array([[0, 1e140]]), {"weights": [1e40], **MATRIX}, "row 0, column 1: dist"),
        (FOUR, {"sites": sparse.csr_array(FOUR)}, "only as precomputed distances"),
    ],
)
def test_a_refusal_names_its_cause(package, data, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        package.solve(data, 1, **keywords)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda own: own.sweep(FOUR, 3), "a list of whole numbers"),
        (lambda own: own.sweep(FOUR, []), "ks is empty"),
        (lambda own: own.sweep(FOUR, [1], limit=1), "unexpected keyword argument 'limit'"),
        (lambda own: own.min_centers(FOUR, np.inf), "must be finite"),
        (lambda own: own.farthest_first(FOUR, radius=1, sites=FOUR + 9), "no site is within"),
        (lambda own: own.verify(FOUR, {}), "must be a Result"),
        (lambda own: own.Accelerations(initial_seeds=1), "True or False"),
        (lambda own: own.solve(FOUR, 1).predict(FOUR.T), "the centers have 2"),
        (lambda own: own.solve(FOUR, 1).predict(FOUR * np.nan), "must be a number"),
        (
            lambda own: own.solve(np.eye(2), 2, metric="precomputed").predict(sparse.eye(1)),
            "all the sites",
        ),
        (lambda own: own.solve(FOUR, 1).predict(FOUR, metric="cosine"), "the function that"),
        (lambda own: own.solve(FOUR, 1).predict(FOUR, metric=max), "leave out metric="),
        (lambda own: own.solve(FOUR, 2, **MATRIX).predict(FOUR[:, :1]), "too few for site 1"),
        (lambda own: own.solve(FOUR, 1).summary(FOUR, demand=[1]), "that the demand is of"),
        (lambda own: own.solve(FOUR[:2], 1, capacity=2).summary(FOUR), "more rows than"),
    ],
)
def test_so_does_that_of_any_other_call(package, call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(package)
