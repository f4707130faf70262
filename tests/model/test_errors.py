import pickle

import numpy as np
import pytest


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
