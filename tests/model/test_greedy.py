"""The keywords of `farthest_first`, and numbers and labels from other libraries."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import kcref
from kcref.driver.monitor import Monitor

X = np.random.default_rng(0).random((3000, 2))


def test_a_coreset_is_continued_in_its_own_order(package):
    first, whole = (package.farthest_first(X, k, starts=1) for k in (10, 20))
    assert np.array_equal(package.farthest_first(X, 20, fixed=first.order).order, whole.order)
    assert package.solve(X[:30], 4, fixed=[9, 2]).order[:2].tolist() == [9, 2]


def test_a_start_and_a_bar(package, capsys):
    assert package.farthest_first(X, 5, start=3, progress=True).order[0] == 3
    assert "best" in capsys.readouterr().err
    with pytest.raises(ValueError, match="start=3000 is beyond"):
        package.farthest_first(X, 5, start=3000)
    with pytest.raises(TypeError, match="unexpected keyword argument 'gap'"):
        package.farthest_first(X, 5, gap=0.1)


def test_a_time_limit_leaves_the_first_picks(package, monkeypatch):
    whole, ticks = package.farthest_first(X, 900, starts=1, time_limit=99), itertools.count()
    assert np.array_equal(whole.order, kcref.farthest_first(X, 900, starts=1).order)
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: next(ticks)))
    part = package.farthest_first(X, 900, starts=1, time_limit=12)
    assert (part.status, 1 < len(part.order) < 900) == ("time_limit", True)
    assert np.array_equal(part.radii, whole.radii[: len(part.order)])
    kcref.verify(X, part)


def test_scalars_may_be_arrays(package):
    result = package.solve(X[:9], jnp.int32(3), capacity=jnp.float32(4), time_limit=np.array(99.0))
    assert (len(result.centers), result.capacity) == (3, 4)
    with pytest.raises(TypeError, match="whole number"):
        package.solve(X, jnp.float32(2))


def test_fixed_centers_by_label(package):
    towns = pd.DataFrame(X[:4], index=["Basel", "Bern", "Chur", "Chur"])
    assert package.solve(towns, 2, fixed=["Bern"]).fixed.tolist() == [1]
    for name, count in [("Zug", "none of the"), ("Chur", 2)]:
        with pytest.raises(ValueError, match=f"'{name}', which is the label of {count} sites"):
            package.solve(towns, 2, fixed=[name])
