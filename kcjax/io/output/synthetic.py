"""Seeded Gaussian clusters like the paper's, of any size, as a source of chunks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kcjax.parallel.threads import ordered_map
from kcref.rows.arrays import Array
from kcref.rows.table import block_rows

MEAN_RANGE = 50.0
DEVIATION = 3.0


@dataclass(frozen=True)
class GaussianClusters:
    """Means are uniform within 50 of the origin; each row joins one at random, with deviation 3."""

    rows: int
    attributes: int = 2
    clusters: int = 3
    seed: int = 0
    dtype: str = "float64"

    def __iter__(self) -> Iterator[Array]:
        shape = (self.clusters, self.attributes)
        size = block_rows(self.attributes)
        means = np.random.default_rng(self.seed).uniform(-MEAN_RANGE, MEAN_RANGE, shape)
        means = means.astype(self.dtype)

        def chunk(start: int) -> Array:
            rng = np.random.Generator(np.random.SFC64([self.seed, start]))
            count = min(size, self.rows - start)
            values: Array = rng.standard_normal((count, self.attributes), means.dtype)
            values *= DEVIATION
            values += means.take(rng.integers(self.clusters, size=count), axis=0)
            return values

        return ordered_map(chunk, range(0, self.rows, size))

    def array(self) -> Array:
        values = np.empty((self.rows, self.attributes), self.dtype)
        start = 0
        for chunk in self:
            values[start : start + len(chunk)] = chunk
            start += len(chunk)
        return values
