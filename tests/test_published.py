"""A few published optima. The benchmarks cover them all."""

import csv
import json

import numpy as np
import pytest

import kcjax
import kcref
from kcjax.cli.main import main


def known(folder, table, **wanted):
    with (folder / table).open() as file:
        return next(row for row in csv.DictReader(file) if wanted.items() <= row.items())


@pytest.mark.parametrize("name", ["iris", "seeds", "glass", "HCV", "pr2392"])
def test_paper_optima(name, data_folder):
    X = np.loadtxt(data_folder / "paper" / f"{name}.csv", delimiter=",")
    for k in (3, 5, 10):
        best = float(known(data_folder, "paper_optima.csv", dataset=name, k=str(k))["optimum"])
        result = kcjax.solve(X, k)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-9))
        kcjax.verify(X, result)
        if k == 3:
            kcref.verify(X, result)
            assert kcref.solve(X, k).objective == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    ("file", "name", "flags"),
    [
        ("iris", "iris", ["--columns", "1-4"]),
        ("UK_L", "UK", ["--columns", "1-5"]),
        ("Abs_FL", "Abs", ["--columns", "1-21"]),
        ("HTRU2_L", "HTRU2", ["--columns", "1-8"]),
        ("HCV_L", "HCV", ["--columns", "1-12", "--drop-missing"]),
        ("Skin_NonSkin.txt", None, ["--columns", "r,g,b"]),
    ],
)
def test_files_as_published(file, name, flags, data_folder, capsys):
    best = float(known(data_folder, "paper_optima.csv", dataset=name)["optimum"]) if name else 32513
    assert main(["solve", str(data_folder / "as_published" / file), "-k3", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    ("file", "flags"),
    [("pmed/pmed1.txt", []), ("pmed/pmed15.txt", []), ("tsplib/u1060.tsp", ["-k", "10"])],
)
def test_published_radii(file, flags, data_folder, capsys):
    path = data_folder / file
    radius = float(known(data_folder, "published_optima.csv", instance=path.stem)["radius"])
    assert main(["solve", str(path), "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["radius"] == pytest.approx(radius, abs=0.006)
