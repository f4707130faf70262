"""Results and checkpoints with changed, cut and repeated bytes: read rightly, or refused."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import kcjax
from kcjax.cli.main import main
from property_tests.strategies import generators

STORED = Path(__file__).parents[2] / "tests" / "stored"
X = np.column_stack([np.arange(40) * 7 % 31, np.arange(40) * 11 % 37])
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1.5,
    10**400,
    "",
    "x",
    [],
    {},
    [[]],
    [-1],
    [0, 0],
    [10**30],
    [["x"]],
]
many = settings(max_examples=3 * settings.default.max_examples)


def spoiled(rng, content):
    at, length = rng.integers(len(content)), rng.integers(1, 60)
    start, rest = content[:at], content[at:]
    return [
        start + bytes([rest[0] ^ 1 << rng.integers(8)]) + rest[1:],
        start + rng.bytes(1) + rest[1:],
        start + rest[length:],
        start + rest[:length] + rest,
        content[: max(1, at)],
    ][rng.integers(5)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    np.savetxt(folder / "x.csv", X, fmt="%d", delimiter=",")
    assert not main(["solve", str(folder / "x.csv"), "-k3", "--output", str(folder / "good.json")])
    return folder


@many
@given(generators)
def test_results(folder, rng):
    content, best = (folder / "good.json").read_bytes(), kcjax.Result.load(folder / "good.json")
    if rng.random() < 0.5:
        content = spoiled(rng, content)
    else:
        stored = json.loads(content)
        part = stored["source"] if rng.random() < 0.3 else stored
        part[rng.choice(list(part))] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        content = json.dumps(stored).encode()
    (folder / "spoiled.json").write_bytes(content)
    code = main(["verify", str(folder / "x.csv"), str(folder / "spoiled.json")])
    assert code in (0, 2, 3)
    if not code:
        result = kcjax.Result.load(folder / "spoiled.json")
        assert result.lower_bound <= best.objective * (1 + 1e-12)
        assert result.objective >= best.objective * (1 - 1e-12)


@many
@given(generators)
def test_checkpoints(folder, rng):
    name = rng.choice(
        ["checkpoint-1-bb", "checkpoint-1-cover", "checkpoint-2-cover", "checkpoint-3-cover"]
    )
    content = spoiled(rng, (STORED / f"{name}.npz").read_bytes())
    path, out = folder / "run.npz", folder / "out.json"
    path.write_bytes(content)
    method = ["--method", "bb" if name.endswith("bb") else "auto"]
    code = main(
        ["solve", str(folder / "x.csv"), "-k3", *method, f"--checkpoint={path}", f"--output={out}"]
    )
    if code:
        assert (code, path.read_bytes()) == (2, content)
    else:
        assert kcjax.Result.load(out).objective == kcjax.Result.load(folder / "good.json").objective
