"""The covering model, of which every variant but capacities and free centers is a case.

At a given radius, choose at most k sites so that
    each witness has its `need` of chosen sites in reach    the plain problem, and `neighbors`
    but for witnesses whose `worths` sum to `spare`         `outliers`, and both kinds of coverage
    and the sites keep the `limits`                         `budget` and `quotas`

The fixed centers are taken off k, the needs and the limits beforehand.
"""

from dataclasses import dataclass, replace

import numpy as np

from kcref.model.rules import Limits, Relaxed
from kcref.rows.arrays import Array, among, largest

MARGIN = 1e-9
"""Far more than a sum of floats is off by."""


@dataclass(frozen=True, eq=False)
class Cover:
    """All of one question but the table of which sites reach which witnesses."""

    k: int
    needs: Array
    worths: Array
    spare: int
    own_sites: Array
    """For each witness, the site that meets its whole need alone; or -1."""
    limits: Limits | None = None
    is_plain: bool = True
    """Whether it is set cover with outliers, whose proofs have a shorter form."""

    @classmethod
    def plain(cls, count: int, k: int, outliers: int) -> "Cover":
        ones = np.ones(count, np.int64)
        return cls(k, ones, ones, outliers, -ones)

    @property
    def most_need(self) -> int:
        return int(self.needs.max(initial=1))

    def of_witnesses(self, which: Array) -> "Cover":
        parts = {name: getattr(self, name)[which] for name in ("needs", "worths", "own_sites")}
        return replace(self, **parts)

    def of_sites(self, sites: Array) -> "Cover":
        """On the ascending `sites` alone."""
        own_sites = np.where(among(self.own_sites, sites), sites.searchsorted(self.own_sites), -1)
        return replace(self, own_sites=own_sites, limits=self.limits and self.limits.among(sites))

    @property
    def protected(self) -> Array:
        """The sites that no other can stand in for, whatever that reaches."""
        fillers = self.limits.cheapest if self.limits else self.own_sites[:0]
        return np.union1d(self.own_sites[self.own_sites >= 0], fillers).astype(np.int64)

    def equals(self, other: "Cover") -> bool:
        """For two questions about the same sites."""
        rooms = [own.limits and own.limits.room for own in (self, other)]
        is_alike = (self.k, self.spare, rooms[0]) == (other.k, other.spare, rooms[1])
        arrays = ("needs", "worths", "own_sites")
        return is_alike and all(np.array_equal(getattr(self, n), getattr(other, n)) for n in arrays)

    def allows(self, chosen: Array) -> bool:
        """Whether the `chosen` sites can be filled up to a choice that keeps k and the limits."""
        return self.limits.allow(chosen, self.k) if self.limits else len(chosen) <= self.k

    def may_miss(self, witnesses: Array) -> bool:
        return bool(self.worths[witnesses].sum() <= self.spare)

    def counts(self, covers: Array) -> Array:
        """From (sites, witnesses) booleans: how much of each need each site meets."""
        if not len(owners := np.flatnonzero(self.own_sites >= 0)):
            return covers
        counts = covers.astype(np.int32)
        counts[self.own_sites[owners], owners] = self.needs[owners]
        return counts

    def to_collect(self, weights: Array) -> int:
        """Given whole dual `weights` on the witnesses: the least that a solution collects."""
        loads = weights * self.needs
        return int(loads.sum()) - most_left_out(loads, self.worths, self.spare)

    def most_collected(self, loads: Array, chosen: Array | None = None) -> Relaxed:
        """The sites of the largest whole `loads` in sum, that may join the `chosen`."""
        chosen = np.empty(0, np.int64) if chosen is None else chosen
        if self.limits:
            return self.limits.relaxed(loads, chosen, self.k)
        free = max(0, self.k - len(chosen))
        best = largest(loads, free) if free else chosen[:0]
        # A plain proof lets a site be chosen again and again.
        most = free * int(loads.max(initial=0)) if self.is_plain else sum(loads[best].tolist())
        return Relaxed(best, np.ones(len(best)), most, 0.0)


def most_left_out(loads: Array, worths: Array, spare: int) -> int:
    """At least the largest sum of whole `loads` whose `worths` fit into `spare`: a knapsack."""
    fits = (loads > 0) & (worths <= spare)
    loads, worths = loads[fits], worths[fits]
    if worths.sum() <= spare:
        return int(loads.sum())
    if (worths == 1).all():
        return int(np.partition(loads, -spare)[-spare:].sum())
    order = np.argsort(worths.astype(float) / loads)
    loads, worths = loads[order], worths[order]
    whole = int(np.argmax(worths.cumsum() > spare))
    share = (spare - int(worths[:whole].sum())) / int(worths[whole])
    most = (int(loads[:whole].sum()) + share * int(loads[whole])) * (1 + MARGIN)
    return min(int(most), int(loads.sum()) - 1)
