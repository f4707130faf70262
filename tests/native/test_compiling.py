"""Numba's cache."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given, settings

import kcjax
from kcjax.cover import precompile
from kcjax.folders import private_folder
from kcjax.native import cache
from kcjax.native.compiling import native
from property_tests.strategies import generators

CALLER = """
from kcjax.native.callee import number
from kcjax.native.compiling import native

@native
def call():
    return number()
"""
CALLEE = """
from kcjax.native.compiling import inner

@inner
def number():
    return {}
"""


@pytest.fixture
def copy(tmp_path):
    """A package of its own, with two native modules."""
    folder = tmp_path / "kcjax" / "native"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(kcjax.__file__).parent / "native", folder, ignore=ignored)
    (folder.parent / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def call(folder):
    """The value, whether it came from the cache, and the number of warnings."""
    code = "from kcjax.native.caller import call; print(call(), len(call.stats.cache_hits))"
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder.parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr.count("Set NUMBA_CACHE_DIR")


def test_a_change_in_a_callee_reaches_its_cached_callers(copy):
    assert (call(copy), call(copy)) == ((1, 0, 0), (1, 1, 0))
    (copy / "callee.py").write_text(CALLEE.format(22))
    assert call(copy) == (22, 0, 0)


@pytest.mark.parametrize("place", ["__pycache__", "built"])
@pytest.mark.parametrize("has_a_home", [True, False])
def test_compiled_code_is_read_where_none_can_be_written(copy, place, has_a_home):
    call(copy)
    (copy / "__pycache__").rename(copy / place)
    # Root may write anywhere, so the refusal is Numba's own test, made to fail.
    (copy.parent / "__init__.py").write_text(f"""
from numba.core.caching import _CacheLocator
def refuse(locator, allow=_CacheLocator.ensure_cache_path):
    if not {has_a_home} or locator.get_cache_path().endswith("__pycache__"):
        raise PermissionError
    allow(locator)
_CacheLocator.ensure_cache_path = refuse
""")
    assert call(copy) == (1, 1, 0)


def cached_number():
    return 7


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_entry_is_written_anew(ending, tmp_path, monkeypatch):
    def hits():
        compiled = native(cached_number)
        assert compiled() == 7
        return len(compiled.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_ENTRIES", [])
    assert (hits(), hits()) == (0, 1)
    [entry] = tmp_path.rglob(f"*.{ending}")
    entry.write_bytes(entry.read_bytes()[:40])
    assert (hits(), hits()) == (0, 1)


def test_a_cache_that_cannot_be_written_is_one_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_ENTRIES", [])
    functions = native(cached_number), native(cached_number)
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        assert [own() for own in functions] == [7, 7]
    assert len(caught) == 1


def test_precompiling_leaves_nothing_to_compile():
    precompile.precompile()
    assert precompile.is_compiled()


def test_a_time_limit_does_not_wait_for_the_compiler(tmp_path):
    np.save(tmp_path / "x.npy", np.random.default_rng(0).random((900, 5)))
    command = [sys.executable, "-m", "kcjax", "solve", tmp_path / "x.npy", "-k30", "--json"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    # A busy machine needs longer to finish its first function.
    for limit in ("3.5", "7", "14"):
        own = [*command, "--time-limit", limit]
        done = subprocess.run(own, env=environment, capture_output=True, check=True)
        assert json.loads(done.stdout)["status"] == "time_limit"
        assert b"will not recur" in done.stderr
        if kept := list(tmp_path.rglob("*.nbc")):
            break
    assert kept


@settings(max_examples=3)
@given(generators)
def test_no_small_problem_waits_for_the_compiler(tmp_path_factory, rng):
    rows, k, seed = rng.integers(3000, 15_000), rng.integers(2, 5), rng.integers(99)
    code = f"""import numpy as np, kcjax
from kcjax.cover.compiler import Compiler
Compiler._start = Compiler._compile = lambda *_: None
result = kcjax.solve(np.random.default_rng({seed}).normal(size=({rows}, 2)), {k})
print(result.status, result.statistics["plan"].get("search") == "compiled")"""
    assert output_of(code, NUMBA_CACHE_DIR=str(tmp_path_factory.mktemp("empty"))) == "optimal False"


def test_a_cache_from_another_processor_is_not_filled():
    code = "from kcjax.cover.precompile import is_compiled; print(is_compiled())"
    assert output_of(code, NUMBA_CPU_NAME="generic") == "False"


def output_of(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_first_example_needs_no_compiler():
    code = """import sys, numpy as np, kcjax
X = np.random.default_rng(0).normal(size=(10_000, 2))
print(kcjax.solve(X, 4).status, "numba" in sys.modules)"""
    assert output_of(code) == "optimal False"


def test_without_a_jit_or_jax_the_plain_search_runs():
    code = """import sys; sys.modules["jax"] = None
import kcjax; print(kcjax.solve(range(60), 12, method="cover").radius)"""
    assert output_of(code, NUMBA_DISABLE_JIT="1") == "2.0"


@pytest.mark.parametrize("keywords", ["", "capacity=99"])
def test_a_host_program_is_not_launched(tmp_path, keywords):
    (host := tmp_path / "qgis").write_text(f"#!/bin/sh\ntouch {tmp_path}/launched")
    host.chmod(0o700)
    code = f"""import sys, numpy as np, kcjax; sys.executable = {str(host)!r}
X = np.random.default_rng(0).random((900, 5))
print(kcjax.solve(X, 12, time_limit=1.5, {keywords}).status)"""
    assert output_of(code, NUMBA_CACHE_DIR=str(tmp_path / "empty")) == "time_limit"
    assert not (tmp_path / "launched").exists()


def test_a_folder_is_found_with_no_home_and_no_user_ids(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert private_folder().parent == tmp_path
    monkeypatch.delattr(os, "getuid")
    assert private_folder().parent == tmp_path


def test_capacities_beside_highspy(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", sys)
    monkeypatch.delitem(sys.modules, "ortools.sat.python.cp_model", raising=False)
    with pytest.warns(UserWarning, match="highspy"), pytest.raises(ValueError, match="do not fit"):
        kcjax.solve(range(5), 2, capacity=10**6 + 1, demand=[4 * 10**5] * 5)
