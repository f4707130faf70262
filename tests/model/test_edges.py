"""Inputs at the edges of float64 that once got a false proof, or never ended."""

import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import kcjax
from kcjax.cli.main import main

BIG = {"a": [2**53, 2**53 + 1, 2**53 + 2], "b": [0.0] * 3}
ROWS = [list(row) for row in zip(*BIG.values(), strict=True)]


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        pd.DataFrame(BIG),
        pl.DataFrame(BIG),
        pa.table(BIG),
        np.array(ROWS, object),
        np.ma.array([[own, 0] for own in BIG["a"]]),
        [[Decimal(a), b] for a, b in ROWS],
        lambda: [np.array([[2.0**53, 0]]), np.array([[2**53 + 1, 0]])],
    ],
    ids=lambda data: type(data).__module__,
)
def test_whole_numbers_are_never_rounded(package, data):
    with pytest.raises(ValueError, match=r"row 1, column 0.*offset"):
        package.solve(data, 1)
    with pytest.raises(ValueError, match=r"sites.*row 1, column 0.*offset"):
        package.solve([[0, 0]], 1, sites=data)
    if not callable(data):
        with pytest.raises(ValueError, match=r"row 1, column 0.*offset"):
            kcjax.KCenter(1).fit(data)


@pytest.mark.parametrize(
    "cell", [2**53 + 1, "9007199254740993.0", '"9,007,199,254,740,993"', "1e-400", "1e999"]
)
def test_nor_are_they_in_a_text_file(cell, tmp_path, capsys):
    (tmp_path / "x.csv").write_text(f"a,b\n{2**53},0.5\n{cell},0.5\n1.234567890123456768e+18,0.5\n")
    assert main(["solve", str(tmp_path / "x.csv"), "-k1"]) == 2
    assert "line 3, column 1 ('a'): float64 cannot hold" in capsys.readouterr().err
    assert main(["solve", str(tmp_path / "x.csv"), "-k1", "--skip-lines", "3"]) == 0


@pytest.mark.parametrize("method", ["bb", "cover"])
def test_subnormal_float32(method, tiny_working_set, tune):
    tune(jax_values=0, lattice_cells=0)
    X = np.float32([0, 1, 2, 3, 10]) * np.float32(1e-40)
    assert kcjax.solve(X, 1, method=method).radius == float(X[4]) - float(X[3])


@pytest.mark.parametrize("gap", [1e-12, 1e-13, 5e-324])
def test_a_tiny_gap_is_as_good_as_none(gap):
    X = np.random.default_rng(0).normal(size=(150_000, 2))
    assert kcjax.solve(X, 3, gap=gap).objective == pytest.approx(
        kcjax.solve(X, 3).objective, rel=1e-12
    )


@pytest.mark.parametrize("far_row", [[], [[1.0, 1.0]]])
@pytest.mark.parametrize("method", ["bb", "cover"])
def test_a_scale_that_underflows_is_refused_without_a_search(package, method, far_row):
    X = np.random.default_rng(0).normal(size=(300, 2)) * 1e-158
    with pytest.raises(ValueError, match="rescale"):
        package.solve([*X, *far_row], 3, method=method, node_limit=1)


@pytest.mark.parametrize("X", [[0, 0, 1e-130, 1e-130], [0, 0, 1e-130, 1e-130, 1e-130]])
def test_a_radius_of_exactly_zero_is_no_underflow(package, X):
    assert package.solve(X, 2).radius == 0


def test_the_fewest_centers_for_a_row_that_is_an_outlier(package):
    result = package.min_centers([50, 0, 1], 1, sites=[0], outliers=1, method="cover")
    assert (result.objective, result.outliers.tolist()) == (1, [0])


@pytest.mark.parametrize("method", ["auto", "cover"])
def test_the_largest_radius_does_not_reach_infinity(package, method):
    D = [[np.inf, 1], [np.inf, np.inf]]
    with pytest.raises(ValueError, match=r"no site is within .* row 1"):
        package.min_centers(D, sys.float_info.max, metric="precomputed", method=method)


def test_huge_arguments(package):
    for keywords in ({"fixed": [10**30]}, {"outliers": 10**30}, {"gap": 10**400}):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            package.solve([0, 1, 2], 1, **keywords)
    switches = kcjax.Accelerations(max_balls=10**30, deletion_interval=10**30)
    keywords = {
        "time_limit": 10**400,
        "node_limit": 10**30,
        "seed": 10**30,
        "accelerations": switches,
    }
    assert package.solve([0, 1, 2], 1, method="bb", **keywords).radius == 1


def test_a_change_in_the_middle_of_a_large_source_is_noticed():
    X, passes = np.random.default_rng(0).normal(size=(600_000, 2)), []

    def source():
        if len(passes) == 1:
            X[200_000:400_000] /= 2
        passes.append(None)
        yield X

    with pytest.raises(ValueError, match="changed between"):
        kcjax.solve(source, 3)
