"""The benchmark folder: its point sets, and the tables of known optima."""

import csv
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from kcjax.io.output.synthetic import GaussianClusters
from kcref.rows.arrays import Array


def known(folder: Path, name: str) -> list[dict[str, str]]:
    with (folder / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def load(folder: Path, name: str) -> Array:
    """One of the paper's sets, a TSPLIB set, a pmed graph, or Syn-N[xA]: seeded Gaussian rows."""
    if name.startswith("Syn-"):
        return GaussianClusters(*map(int, name[4:].split("x"))).array()
    if (path := folder / "paper" / f"{name}.csv").exists():
        return np.loadtxt(path, delimiter=",")

    from kcjax.io.opening import open_source
    from kcjax.io.tables.reading import Reading

    path = folder / (f"pmed/{name}.txt" if name.startswith("pmed") else f"tsplib/{name}.tsp")
    with TemporaryDirectory() as scratch:
        source = open_source(str(path), Reading(), None, Path(scratch))
        return source.rows.load(len(source.names))
