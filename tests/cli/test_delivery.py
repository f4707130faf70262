"""What the command says when it has no plan, or cannot write one."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from kcjax.io.tables.grid import WIDE_COLUMNS

POINTS = "x,y\n0,0\n1,0\n9,9\n"


def test_no_plan_is_not_shown_as_one(kcenter):
    # Largest first fills both centers to 7, and the last 2 then fits neither.
    files = {"a.csv": "x,n\n0,4\n100,4\n1,3\n101,3\n2,2\n"}
    line = "solve a.csv -k 2 --demand n --capacity 8 --time-limit 0 --output r.json --labels l.csv"
    assert "before it had a valid plan, so this wrote no l.csv" in kcenter(line, 4, **files)
    assert not Path("l.csv").exists()
    assert "before it had a valid plan" in kcenter("verify a.csv r.json", 3)


@pytest.mark.parametrize("rule", ["--coverage 0.9", "--neighbors 2", "--capacity 20"])
def test_the_fewest_centers_start_from_a_valid_plan(kcenter, rule):
    np.save("x.npy", np.random.default_rng(0).random((5000, 2)))
    result = kcenter(f"solve x.npy --radius 0.05 {rule} --time-limit 0 --json --output r.json")
    assert result["radius"] <= 0.05
    assert result["objective"] < 700
    assert kcenter("verify x.npy r.json").startswith("Verified")


def test_each_output_that_fails_is_named(kcenter, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)
    names = {"output": "r.json", "labels": "l.csv", "report": "p.html", "plot": "p.png"}
    flags = " ".join(f"--{flag} {name}" for flag, name in names.items())
    files = dict.fromkeys(names.values(), "old") | {"a.csv": POINTS}
    error = kcenter(f"solve a.csv -k 2 {flags}", 2, **files)
    for name in names.values():
        assert f"{name}: No space left on device; {name} is still the earlier file" in error
        assert Path(name).read_text() == "old"


def test_existing_places_bring_their_own_capacity(kcenter):
    files = {"a.csv": POINTS, "s.csv": "x,y,beds\n9,8,2\n0,1,1\n", "e.csv": "x,y,beds\n0.5,0,1\n"}
    line = (
        "solve a.csv -k 2 --sites s.csv --fixed-file e.csv --capacity beds --json --output r.json"
    )
    assert kcenter(line, **files)["objective"] == 8**2 + 8**2
    assert kcenter("verify a.csv r.json").startswith("Verified")
    assert "needs the --capacity column too" in kcenter(line, 2, **{"e.csv": "x,y\n0.5,0\n"})


def test_a_very_wide_table_is_read_as_its_array_is(kcenter):
    X = np.random.default_rng(0).integers(99, size=(6, WIDE_COLUMNS + 1))
    np.savetxt("x.csv", X, "%d", ",")
    np.save("x.npy", X)
    text, array = (kcenter(f"solve {name} -k 2 --json") for name in ("x.csv", "x.npy"))
    assert text["centers"] == array["centers"]
