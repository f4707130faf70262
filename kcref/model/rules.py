"""Linear rules on which sites may be centers together, besides their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcref.model.points import Points
from kcref.rows.arrays import Array, largest


class LinearRule(NamedTuple):
    """The whole `factors` of those of the `sites` that are centers sum to `least` up to `most`."""

    sites: Array
    factors: Array
    least: int
    most: int


@dataclass(frozen=True)
class CenterRules:
    fixed: Points
    """They ascend."""
    fixed_order: tuple[int, ...] = ()
    """As the caller listed them."""

    def linear(self) -> Iterator[LinearRule]:
        count = len(self.fixed)
        yield LinearRule(self.fixed.ids, np.ones(count, np.int64), count, count)

    def candidates(self, chosen: Array, k: int, n_sites: int) -> Array:
        """Whether each site can join the `chosen`, on the way to k that keep the rules."""
        can_join = np.full(n_sites, len(np.union1d(chosen, self.fixed.ids)) < k)
        can_join[self.fixed.ids] = True
        can_join[chosen] = False
        return can_join

    def best(self, values: Array, k: int) -> tuple[Array, int]:
        """Up to k sites with a large sum of the whole `values`, and a bound on any such sum."""
        ranks = values.copy()
        ranks[self.fixed.ids] = 2**62
        # Partitioning is slow on the many zeros of the sites that a backend does not hold.
        among = np.flatnonzero(ranks) if np.count_nonzero(ranks) >= k else np.arange(len(ranks))
        chosen = among[largest(ranks[among], k)]
        return chosen, int(values[chosen].sum())
