"""The witnesses, and what it costs to serve each from each site."""

import numpy as np

from kcjax.cover.question import Question
from kcjax.data.masks import best_screens, pack, unpack
from kcjax.data.protocols import SCREENS, Backend, Screens
from kcjax.data.searching import least_above
from kcref.model.arrays import Array, largest
from kcref.model.points import Points
from kcref.model.problem import Problem

SCREENED_WITNESSES = 128
"""With more, there are too many maximal masks for a few of them to contain most others."""


class WitnessTable:
    """Sites are known by their position in `sites`, which is sorted by row number."""

    def __init__(self, problem: Problem, backend: Backend, sites: Points) -> None:
        self._problem, self._backend = problem, backend
        self.sites = sites
        self.witnesses = problem.sample[:0]
        self._held = backend.hold(problem.metric, problem.embed(sites))
        self._room = np.empty((0, len(sites)))
        self._fixed_costs = np.empty(0)
        self._mask_radius, self._masked = -1.0, 0
        self._words: list[Array] = []
        self._best_sites: dict[bytes, int] = {}

    @property
    def costs(self) -> Array:
        """(witnesses, sites)."""
        return self._room[: len(self.witnesses)]

    def add(self, rows: Points) -> None:
        rows = rows.distinct().without(self.witnesses)
        if not len(rows):
            return
        start, stop = len(self.witnesses), len(self.witnesses) + len(rows)
        if stop > len(self._room):
            rows_of_room = min(3 * stop, self._problem.n_rows)
            old, self._room = self.costs, np.empty((rows_of_room, len(self.sites)))
            self._room[:start] = old
        problem = self._problem
        self._room[start:stop] = self._held.costs_from(problem.embed(rows), problem.scales(rows))
        self._fixed_costs = np.append(self._fixed_costs, problem.nearest_costs(rows, problem.fixed))
        self.witnesses = Points.join(self.witnesses, rows)

    def positions(self, sites: Points) -> Array:
        """Where those of `sites` are that the table has."""
        at = np.searchsorted(self.sites.ids, sites.ids).clip(max=len(self.sites) - 1)
        return at[self.sites.ids[at] == sites.ids]

    def unserved(self, radius: float) -> Array:
        """The witnesses that no fixed center serves within `radius`."""
        return np.flatnonzero(self._fixed_costs > radius)

    def question(self, k: int, radius: float) -> Question:
        """Can `k` sites, besides the fixed ones, serve the witnesses within `radius`?"""
        # At an unchanged radius, only the words with new witnesses are out of date.
        del self._words[self._masked // 64 if radius == self._mask_radius else 0 :]
        for start in range(64 * len(self._words), len(self.witnesses), 64):
            self._words.append(self._backend.masks(self.costs[start : start + 64], radius))
        self._mask_radius, self._masked = radius, len(self.witnesses)
        masks = np.column_stack(self._words) & pack((self._fixed_costs > radius)[None])
        return Question(masks, self.unserved(radius), k, self._problem.outliers)

    def screens(self, radius: float) -> Screens | None:
        """The sites that outdo most others, with masks over the `unserved` witnesses alone."""
        unserved = self.unserved(radius)
        if len(unserved) > SCREENED_WITNESSES:
            return None
        masks = pack((self.costs <= radius)[unserved].T)
        masks = best_screens(masks, self._backend.maximal, SCREENS)
        members = [unserved[own] for own in unpack(masks, len(unserved))]
        reaches = [self._room[own].max(axis=0, initial=0).min() for own in members]
        return Screens(masks, np.array(reaches))

    def next_cost(self, radius: float) -> float:
        """The least cost above `radius`: until there, no mask changes."""
        step = max(1, 2**15 // len(self.sites))
        parts = [self.costs[start : start + step] for start in range(0, len(self.costs), step)]
        return min(least_above(part, radius) for part in (self._fixed_costs, *parts))

    def recenter(self, chosen: Array, radius: float) -> tuple[Array, bool]:
        """Move each chosen site to the best one for its witnesses, until none moves.

        Also returns whether they then serve the witnesses within `radius`.
        """
        unserved, spare = self.unserved(radius), self._problem.outliers
        if len(unserved) <= spare or not len(chosen):
            return chosen, len(unserved) <= spare
        for moves_left in range(3, -1, -1):
            costs = self.costs[np.ix_(unserved, chosen)]
            clusters, nearest = costs.argmin(axis=1), costs.min(axis=1)
            worst = largest(nearest, spare + 1)
            clusters[worst[:-1]] = -1
            if not moves_left:
                break
            moved = chosen.copy()
            for cluster, site in enumerate(chosen):
                if len(members := unserved[clusters == cluster]):
                    moved[cluster] = self._best_site(members, site)
            if np.array_equal(moved, chosen):
                break
            chosen = moved
        return chosen, bool(nearest[worst[-1]] <= radius)

    def _best_site(self, members: Array, current: int) -> int:
        """The site whose farthest member is nearest."""
        key = members.tobytes()
        if key not in self._best_sites:
            own = self._room[members, current]
            first, *others = members[np.argsort(-own)]
            rivals = np.flatnonzero(self._room[first] <= own.max())
            for member in others[:4] if len(rivals) > 256 else ():
                rivals = rivals[self._room[member, rivals] <= own.max()]
            reach = self._room[members[:, None], rivals].max(axis=0)
            if len(self._best_sites) > 100_000:
                self._best_sites.clear()
            self._best_sites[key] = int(rivals[reach.argmin()])
        return self._best_sites[key]
