"""`metric="precomputed"`: distances that are looked up."""

import numpy as np

from kcref.distances.source import Metric
from kcref.rows.arrays import Array
from kcref.rows.sparse import Routes


class DenseTable(Metric):
    """A row holds its distance to every site."""

    name = "precomputed"
    has_coordinates = False

    def distances(self, rows: Array, sites: Array) -> Array:
        return rows[:, sites[:, 0].astype(np.intp)].astype(np.float64)


class SparseTable(Metric):
    """A row, like a site, is its own number."""

    name = "precomputed"
    has_coordinates = False

    def __init__(self, routes: Routes) -> None:
        self.routes = routes

    @property
    def n_entries(self) -> int:
        return len(self.routes.sites)

    def count_sites(self, n_columns: int) -> int:
        return self.routes.n_sites

    def distances(self, rows: Array, sites: Array) -> Array:
        return self.routes.table(rows[:, 0].astype(np.intp), sites[:, 0].astype(np.intp))
