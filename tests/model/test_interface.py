"""What goes in, what comes out, and what is loaded on the way."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import kcjax
import kcref
from kcjax.io.output.synthetic import GaussianClusters
from kcref.model.result import FORMAT_VERSION

X = np.array([[0.0, 1], [1, 1], [2, 1], [10, 5], [11, 5], [12, 5]])
STORED = Path(__file__).parents[1] / "stored"


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_kcref_loads_only_numpy():
    loaded = run_python(
        "import sys; before = set(sys.modules); import kcref; kcref.solve([0, 1, 2], 2); "
        "files = {n for n, module in sys.modules.items() if hasattr(module, '__file__')}; "
        "new = {n.split('.')[0] for n in files - before}; "
        "print(*sorted(n for n in new - set(sys.stdlib_module_names) if n[0] != '_'))"
    )
    assert loaded.split() == ["kcref", "numpy"]


def test_a_small_solve_loads_nothing_heavy():
    loaded = run_python(
        "import sys, kcjax; kcjax.solve([0, 1, 2, 7, 9], 2); "
        "print(*{'jax', 'numba', 'ortools', 'mpi4py', 'pyarrow', 'sklearn'} & set(sys.modules))"
    )
    assert not loaded.split()


def test_asking_for_mpi_without_it_says_how_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4jax", None)
    with pytest.raises(ImportError, match=r"pip install .*\[mpi\]"):
        kcjax.solve(X, 2, comm=object())


def test_the_packages_take_the_same_arguments():
    plain, fast = (list(inspect.signature(own.solve).parameters) for own in (kcref, kcjax))
    assert fast == [*plain, "comm", "checkpoint"]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        pd.DataFrame,
        pl.DataFrame,
        jnp.asarray,
        np.asfortranarray,
        np.int8,
        lambda X: X.astype(">f8"),
        lambda X: X.astype(object),
        lambda X: pd.DataFrame(X).convert_dtypes(),
    ],
)
def test_kinds_of_input(package, convert):
    data = convert(X)
    result = package.solve(data, 2, method="cover")
    assert result.center_indices.tolist() == [1, 4]
    assert result.predict(data).tolist() == [0, 0, 0, 1, 1, 1]
    assert np.array_equal(np.asarray(data, float), X)


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        ([], {}, "no rows"),
        (np.empty((3, 0)), {}, "no columns"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        ([[1, 2], [3]], {}, "row 1 has 1"),
        ([1j, 2], {}, "real numbers"),
        (pd.DataFrame({"x": [1, 2], "name": ["a", "b"]}), {}, "'a' at row 0, column 1"),
        (np.ma.masked_equal([1, 2], 2), {}, "row 1"),
        (iter([X]), {}, "only once"),
        ("absent.npy", {}, "no such file"),
        (X, {"metric": "minkowski"}, "metric must be one of"),
        (X, {"method": "fast"}, "method must be one of"),
        (X, {"gap": -1}, "gap"),
        (X, {"time_limit": float("nan")}, "time_limit"),
        (X, {"accelerations": {}}, "accelerations"),
        (X, {"weights": [1, 2]}, "2 values.*6 rows"),
        (X, {"weights": [1, 1, -1, 1, 1, 1]}, "row 2"),
        (X, {"outliers": 6}, "leaves none"),
        (X, {"sites": [1, 2]}, "1 columns"),
        (X, {"sites": [[1, np.nan]]}, "sites has nan at row 0, column 1"),
        ([[0, 0], [1, 1]], {"metric": "cosine"}, "all zero at row 0"),
        ([[0, -1]], {"metric": "precomputed"}, "negative"),
        ([[0, 1], [np.inf, np.inf]], {"metric": "precomputed"}, "row 1 of X is unreachable"),
        (X, {"metric": "precomputed", "method": "bb"}, 'use method="cover"'),
    ],
)
def test_bad_input_names_its_cause(package, data, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        package.solve(data, 1, **keywords)


def test_result_is_frozen():
    result = kcjax.solve(X, 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0
    with pytest.raises(ValueError, match="read-only"):
        result.centers[0] = 0


def test_result_saves_and_loads(tmp_path):
    weights = [1, 2, 1, 1, 3, 1]
    result = kcjax.solve(X, 2, weights=weights, outliers=1, fixed=[0], metric="manhattan")
    result.save(tmp_path / "result.json")
    loaded = kcref.Result.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    kcref.verify(X, loaded, weights=weights)
    with pytest.raises(ValueError, match="weights="):
        kcref.verify(X, loaded)


def test_an_infinite_objective_is_strict_json():
    D = np.where([[1, 1, 0], [1, 0, 1], [0, 1, 0], [0, 0, 1]], 1.0, np.inf)
    result = kcjax.solve(D, 2, metric="precomputed", node_limit=0)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert kcref.Result.from_dict(stored).objective == result.objective == np.inf


def test_format_1_results_still_open():
    stored = json.loads((STORED / "result-1.json").read_text())
    result = kcref.Result.from_dict(stored)
    assert result.center_indices.tolist() == [1, 4]
    kcref.verify(X, result)
    with pytest.raises(ValueError, match="upgrade"):
        kcref.Result.from_dict(stored | {"format_version": 99})


def test_format_2_results_still_open():
    result = kcref.Result.load(STORED / "result-2.json")
    assert len(result.proof.steps[0].values) == len(result.witnesses) > 0
    kcref.verify(np.column_stack([np.arange(900) * 7 % 211, np.arange(900) * 11 % 223]), result)


SINCE_FORMAT_5 = {"budget": None, "center_limit": None, "crs": None, "unit": ""}
SINCE_FORMAT_5 |= {"format_version": FORMAT_VERSION}


def test_format_3_results_still_open():
    X = np.column_stack([np.arange(150) % 13 * 9 + np.arange(150) ** 2 % 7, np.arange(150) * 0.7])
    result = kcref.Result.load(STORED / "result-3.json")
    assert {"cut", "weigh"} <= {step.rule for step in result.proof.steps}
    assert result.proof.bound == result.objective
    kcref.verify(X, result)
    stored = json.loads((STORED / "result-3.json").read_text())
    assert result.to_dict() == stored | {"scale": 1.0} | SINCE_FORMAT_5


def test_format_4_results_still_open():
    X = np.arange(30)[:, None] * [7, 11, 13] % [31, 37, 41]
    result = kcref.Result.load(STORED / "result-4.json")
    assert {"join", "spread"} <= {step.rule for step in result.proof.steps}
    assert kcref.verify(X, result) is None
    stored = json.loads((STORED / "result-4.json").read_text()) | {"format_version": 5}
    assert result.to_dict() == stored | SINCE_FORMAT_5


def test_compilations_do_not_grow_with_the_search():
    compilations = []

    def count(event, seconds, **details):
        compilations.append(event == "/jax/core/compile/backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(count)
    result = kcjax.solve(GaussianClusters(20_000).array(), 4, method="bb", node_limit=300)
    jax.monitoring.unregister_event_duration_listener(count)
    assert result.nodes > 50
    assert 0 < sum(compilations) <= 16


def test_help_explains_every_argument(package):
    functions = [getattr(package, name) for name in package.__all__ if name.islower()]
    for function in functions:
        explained = " ".join(re.findall(r"^ +([\w, ]+):", function.__doc__, re.MULTILINE))
        signature = inspect.signature(function).parameters.values()
        named = {own.name for own in signature if own.kind is not own.VAR_KEYWORD}
        assert named <= set(re.findall(r"\w+", explained)), function.__name__
    assert "time_limit:" in package.sweep.__doc__
