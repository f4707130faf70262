"""What has been released keeps working: names, signatures, flags and pickles."""

import argparse
import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import kcjax
import kcref
from kcjax.cli.parser import build_parser

STORED = Path(__file__).parent / "stored"
RELEASED = json.loads((STORED / "interface.json").read_text())


def find(name):
    package, *path = name.split(".")
    found = importlib.import_module(package)
    for part in path:
        found = getattr(found, part)
    return found


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.kind.name} {p.name}" + (p.default is not p.empty) * f"={p.default!r}" for p in found
    ]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures_only_gain_optional_keywords(name):
    released, now = RELEASED["signatures"][name], parameters(find(name))
    # A required argument may become optional.
    now = [bare if (bare := own.partition("=")[0]) in released else own for own in now]
    assert [own for own in now if own in released] == released
    assert all(own.startswith("KEYWORD_ONLY") and "=" in own for own in set(now) - set(released))


def test_names_are_exported_on_purpose():
    assert all(find(name) is not None for name in RELEASED["names"])
    listed = {*RELEASED["names"], *RELEASED["signatures"]}
    assert {f"{own.__name__}.{name}" for own in (kcref, kcjax) for name in own.__all__} <= listed


def test_flags():
    [commands] = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(commands.choices[command]._option_string_actions)


def test_precompile_runs():
    subprocess.run([sys.executable, "-m", "kcjax.cover.precompile"], check=True)


def test_a_pickled_estimator_still_opens():
    model = pickle.loads((STORED / "estimator-1.pickle").read_bytes())
    assert model.predict([[0.5], [11.5]]).tolist() == [0, 1]
    kcref.verify(np.array([0, 1, 2, 10, 11, 12]), model.result_)


@pytest.mark.parametrize("package", [kcref, kcjax])
def test_the_layout_is_in_folders_with_distinct_names(package):
    root = Path(package.__file__).parent
    assert Counter(path.parent for path in root.rglob("*.py")).most_common(1)[0][1] <= 16
    names = Counter(path.name for path in root.rglob("*.py") if path.stem != "__init__")
    assert names.most_common(1)[0][1] == 1


@pytest.mark.parametrize("package", [kcref, kcjax])
def test_help_explains_every_argument(package):
    functions = [getattr(package, name) for name in package.__all__ if name.islower()]
    for function in functions:
        explained = " ".join(re.findall(r"^ +([\w, ]+):", function.__doc__, re.MULTILINE))
        named = set(inspect.signature(function).parameters) - {"keywords", "variant"}
        assert named <= set(re.findall(r"\w+", explained)), function.__name__
    assert "time_limit:" in package.sweep.__doc__
