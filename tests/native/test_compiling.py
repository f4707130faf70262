"""Numba's cache."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kcjax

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
    native = tmp_path / "kcjax" / "native"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(kcjax.__file__).parent / "native", native, ignore=ignored)
    (native.parent / "__init__.py").touch()
    (native / "caller.py").write_text(CALLER)
    (native / "callee.py").write_text(CALLEE.format(1))
    return native


def call(native):
    """The value, and whether it came from the cache."""
    code = "from kcjax.native.caller import call; print(call(), len(call.stats.cache_hits))"
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=native.parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_change_in_a_callee_reaches_its_cached_callers(copy):
    assert (call(copy), call(copy)) == (["1", "0"], ["1", "1"])
    (copy / "callee.py").write_text(CALLEE.format(2))
    assert call(copy) == ["2", "0"]
