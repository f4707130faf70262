"""Rows on disk and in chunks, through the working set."""

import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import kcjax
import kcref
from kcjax.io.output.synthetic import GaussianClusters
from kcjax.tuning import tuning
from kcref.intake import validation
from kcref.rows import table as rows

X = GaussianClusters(6000, seed=1, dtype="float32").array()


@pytest.fixture(scope="module")
def optimum():
    return kcjax.solve(X, 3).objective


@pytest.fixture
def small_working_set(tiny_working_set, monkeypatch):
    monkeypatch.setattr(validation, "SAMPLE_ROWS", 50)
    monkeypatch.setattr(rows, "BLOCK_ROWS", 1024)


def reused_buffer():
    buffer = np.empty((500, 2), np.float32)
    for start in range(0, len(X), 500):
        buffer[:] = X[start : start + 500]
        yield buffer


def stored(kind, folder):
    frame = pd.DataFrame(X, columns=["x", "y"], index=np.arange(len(X)) ** 2)
    if kind in ("npy", "memmap", "fortran"):
        np.save(folder / "x.npy", np.asfortranarray(X) if kind == "fortran" else X)
        return np.load(folder / "x.npy", mmap_mode="r") if kind == "memmap" else folder / "x.npy"
    if kind == "parquet":
        frame.to_parquet(folder / "x.parquet", row_group_size=700)
        return str(folder / "x.parquet")
    if kind == "chunks":
        return reused_buffer
    np.save(folder / "part-1.npy", X[:1700])
    np.save(folder / "part-2.npy", X[:0])
    frame[1700:].to_parquet(folder / "part-10.parquet")
    return folder if kind == "folder" else [folder / "part-1.npy", folder / "part-10.parquet"]


@pytest.mark.parametrize(
    "kind", ["npy", "memmap", "fortran", "parquet", "chunks", "folder", "list"]
)
def test_every_source_gives_the_same_optimum(kind, tmp_path, optimum, small_working_set):
    source = stored(kind, tmp_path)
    result = kcjax.solve(source, 3, method="cover")
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-12))
    assert np.array_equal(result.centers, X[result.center_indices])
    assert np.array_equal(result.predict(kcjax.open_rows(source)), result.predict(X))
    kcref.verify(kcjax.open_rows(source), result)


def test_the_tree_reads_files_too(tmp_path, optimum):
    assert kcref.solve(stored("npy", tmp_path), 3).objective == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize(
    "keywords", [{}, {"outliers": 3}, {"metric": "manhattan", "fixed": [5999]}]
)
def test_sorted_rows_and_a_far_last_row(keywords, request):
    data = np.vstack([X[np.argsort(X[:, 0])], [[900, 900]]])
    expected = kcjax.solve(data, 4, **keywords).objective
    request.getfixturevalue("small_working_set")
    assert kcjax.solve(data, 4, **keywords).objective == pytest.approx(expected, rel=1e-12)


def test_parquet_splits_at_any_row(tmp_path):
    parquet = kcjax.open_rows(stored("parquet", tmp_path))
    assert np.array_equal(parquet.between(650, 4000).between(10, 1500).load(2), X[660:2150])


def test_a_source_that_changes_is_refused(small_working_set):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="changed between"):
        kcjax.solve(lambda: [rng.random((100, 2))], 2)


def test_a_file_cut_short_after_opening_is_named(tmp_path):
    source = kcjax.open_rows(path := stored("npy", tmp_path))
    os.truncate(path, 1000)
    with pytest.raises(ValueError, match=r"x\.npy was cut short"):
        kcjax.solve(source, 2)


def test_a_change_that_hides_the_far_rows_is_refused(package, small_working_set):
    data = np.random.default_rng(0).normal(size=(1000, 2))
    data[[0, -1]] = 0

    def shrinking():
        yield data
        data[:] = 0

    with pytest.raises(ValueError, match="changed between"):
        package.solve(shrinking, 1, method="cover", outliers=5)


def test_a_bad_value_deep_in_a_source_is_named(small_working_set):
    with pytest.raises(ValueError, match="row 6001, column 1"):
        kcjax.solve(lambda: [X, [[0, 0], [0, np.nan]]], 2)


def test_only_a_working_set_is_held():
    source = GaussianClusters(12_000_000)
    assert source.rows > tuning().held_rows
    kcjax.solve(GaussianClusters(600_000), 3)
    tracemalloc.start()
    result = kcjax.solve(source, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak < source.rows * 16 * 0.75


@pytest.mark.parametrize("passes", ["lattice", "resident", "scanned", "streamed"])
def test_passes_publish_a_packing_bound(small_working_set, tune, passes):
    tune(
        lattice_cells=2**12 * (passes == "lattice"), resident_values=10**6 * (passes == "resident")
    )
    tune(scans_in_place=passes == "scanned", net_rows=2**9, head_start=0, tested_witnesses=0)
    even = np.random.default_rng(0).random((3000, 2))
    tune(tree_witnesses=0, quick_nodes=0, small_component=0)
    early = kcjax.solve(even, 30, metric="euclidean", gap=0.2)
    assert early.statistics["plan"]["passes"] == passes
    assert early.proof.sets is None
    kcjax.verify(even, early)


def test_few_centers_on_many_rows_take_two_passes(tune):
    tune(held_rows=0, shard_values=2**30)
    X = GaussianClusters(1_000_000, 12, seed=1).array()
    result = kcjax.solve(X, 3)
    assert result.status == "optimal"
    kcjax.verify(X, result)
    assert result.statistics["phases"]["pass"]["count"] == 2
    assert "sorting shards" not in result.statistics["phases"]


@pytest.mark.parametrize(("price", "sorts"), [(1, True), (2**30, False)])
def test_shards_are_sorted_once_scans_have_cost_as_much(small_working_set, tune, price, sorts):
    tune(resident_centers=99, scans_in_place=False, lattice_cells=0)  # No sorting at once.
    tune(resident_values=10**6, sorting_work=price)
    result = kcjax.solve(X, 9, gap=0.05)
    assert ("sorting shards" in result.statistics["phases"]) == sorts
    kcjax.verify(X, result)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_an_array_that_is_checked_in_bulk_still_names_its_bad_value(tune, bad):
    tune(warming_rows=0)
    rows = np.ones((9000, 2))
    rows[8200, 1] = bad
    with pytest.raises(ValueError, match="row 8200, column 1"):
        kcjax.solve(rows, 2)
