"""setuptools, except that a wheel also holds the search, compiled for the processor that built it.

So `pip install .` leaves nothing for the first call to compile. On another processor, or under
another version of Numba, that code is ignored.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

BUILT = Path("kcjax", "native", "built")


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    needed = tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]
    compiler = [name for name in needed if name.startswith(("numpy", "numba"))]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *compiler]


def build_wheel(*arguments: Any, **keywords: Any) -> str:  # type: ignore[no-redef]
    """A compilation that fails costs only the first call's time, so the wheel is built anyway."""
    for stale in (BUILT, Path("build", "lib") / BUILT):
        shutil.rmtree(stale, ignore_errors=True)
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-B", "-m", "kcjax.cover.precompile"]
        subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=False)
        BUILT.mkdir()
        for entry in Path(folder).rglob("*.nb[ci]"):
            shutil.copy(entry, BUILT)
    try:
        return build_meta.build_wheel(*arguments, **keywords)
    finally:
        shutil.rmtree(BUILT)
