"""The table of siting, all rows by some sites, and the site pass that finds the others."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from kcjax.parallel.threads import ordered_map
from kcjax.plan import Plan
from kcjax.setcover.incidence import Entries
from kcjax.siting.sparse_reach import SparseReach
from kcjax.spaces.holding import hold
from kcjax.spaces.index import build_index
from kcjax.spaces.indexed import Indexed
from kcjax.spaces.nearby import nearby_centers
from kcjax.spaces.space import Space, stretch_peaks
from kcjax.tuning import tuning
from kcref.distances.source import least_of
from kcref.formulations.siting.reach import Costs
from kcref.rows.arrays import Array


class Candidates(Costs):
    def __init__(self, plan: Plan, stopped: Callable[[], bool]) -> None:
        super().__init__(plan.problem, stopped)
        self.plan = plan
        self._found = np.empty(0, np.int64)
        self._last: SparseReach | None = None
        self._spread = lru_cache(1)(self._spread_out)

    @cached_property
    def space(self) -> Space:
        """Of all sites."""
        return hold(self.plan, self.sites)

    @cached_property
    def row_space(self) -> Space:
        is_same = self.problem.sites is None and self.problem.weights is None
        return self.space if is_same else hold(self.plan, self.rows)

    def nth_nearest(self, sites: Array, place: int) -> Array:
        if self.table is not None or place > len(sites):
            return super().nth_nearest(sites, place)
        if place > 1:
            return self.nearby(sites, place)[0][:, -1]
        return self.row_space.costs(self.sites[sites])

    def nearby(self, sites: Array, count: int) -> tuple[Array, Array]:
        """Each row's `count` least costs, in order, and their positions in `sites`."""
        problem = self.problem
        if self.table is not None:
            return least_of(self.table[:, sites], count)
        centers = problem.embed(self.sites[sites])
        if isinstance(self.row_space, Indexed):
            parts = [nearby_centers(self.row_space.index, centers, count)]
        elif self.plan.screen == "differences":
            # No product helps here, and the index's kernels are ten times NumPy's speed.
            slices = (problem.embed(part) for part in self.rows.slices(problem.terms))
            indexes = (build_index(part, problem.metric.name, "none") for part in slices)
            parts = [nearby_centers(index, centers, count) for index in indexes]
        else:
            parts = [problem.metric.nearest(problem.embed(self.rows), centers, count)]
        distances, labels = map(np.vstack, zip(*parts, strict=True))
        return problem.weighed(distances, self.rows), labels

    def farthest_first(self) -> tuple[Array, float]:
        if self.table is not None:
            return super().farthest_first()
        found = self.row_space.traverse(self.problem.fixed, self.rows[:1]).solution
        return found.centers.ids, found.cost

    def counts(self, rows: Array, sites: Array, radius: float) -> Array:
        if len(sites) < 64 or self.table is not None:
            return super().counts(rows, sites, radius)
        found = hold(self.plan, self.sites[sites]).incidence(self.rows[rows], radius)
        owners = np.repeat(np.arange(len(rows)), found.sizes)
        return np.bincount(owners, np.bitwise_count(found.masks), len(rows)).astype(np.int64)

    def reach(self, radius: float, effort: int, wanted: Array) -> SparseReach:
        count = len(self.sites)
        sites = self._held(radius, min(effort, 20), wanted)
        if self._last and self._last.radius == radius and self._last.is_whole:
            return self._last
        self._last = None
        if self.table is not None and len(sites) == count:
            incidence = Entries.of_matrix(self.table <= radius)
            order = sites
        else:
            space = self.space if len(sites) == count else hold(self.plan, self.sites[sites])
            parts = [part for _, part in self.incidences(self.rows.ids, radius, space)]
            incidence = Entries.join(*parts)
            order = sites[space.order[: len(sites)]]
        self._last = SparseReach(incidence, order, count, radius)
        return self._last

    def incidences(
        self, rows: Array, radius: float, space: Space
    ) -> Iterator[tuple[Array, Entries]]:
        if self.table is not None:
            # `next_cost` comes from the table, so the reach must too: the index rounds otherwise.
            sites = space.points.ids[space.order[: len(space.points)]]
            yield rows, Entries.of_matrix(self.between(rows, sites) <= radius)
            return
        step = max(1, 2**28 // len(space.points) // max(1, self.problem.terms // 4))
        parts = [rows[first : first + step] for first in range(0, len(rows), step)]
        found = ordered_map(lambda part: space.incidence(self.rows[part], radius), parts)
        for pair in zip(parts, found, strict=True):
            self.mind_limits()
            yield pair

    def take_in(self, values: Array, bar: float, kept: Array) -> None:
        """Of the sites worth more than `bar`, the best of each neighbourhood become candidates."""
        order = self.space.order[: len(self.sites)]
        rich = order[values[order] > bar]
        count = 3 * self.problem.k + tuning().candidates // 5
        found = np.concatenate([kept, rich[stretch_peaks(values[rich], count)], self._found])
        self._found = found[np.sort(np.unique(found, return_index=True)[1])]

    def are_all_held(self, radius: float, effort: int) -> bool:
        return len(self._held(radius, min(effort, 20), self._found[:0])) == len(self.sites)

    def _held(self, radius: float, effort: int, wanted: Array) -> Array:
        t = tuning()
        everyone = self.sites.ids
        pairs_each = len(self.rows) * max(
            1 / len(everyone), float(np.mean(self._sampled <= radius))
        )
        affordable = max(1, int(t.most_siting_pairs / pairs_each))
        count = min(affordable, (t.candidates + t.candidates_per_center * self.problem.k) << effort)
        is_cheap = pairs_each * len(everyone) <= min(t.siting_pairs << effort, t.most_siting_pairs)
        if is_cheap or count >= len(everyone) or self.plan.space == "sparse":
            return everyone
        return np.unique(
            np.concatenate([wanted, self._spread(count // 2 + 1), self._found[:count]])
        )

    def _spread_out(self, count: int) -> Array:
        if isinstance(self.space, Indexed):
            return self.space.net(count).ids
        return self.space.order[: len(self.sites)][:: len(self.sites) // count or 1]

    @cached_property
    def _sampled(self) -> Array:
        sites = np.random.default_rng(0).integers(len(self.sites), size=256)
        return self.between(self.problem.sample.ids[:256], sites)

    def _step(self, rows: int) -> int:
        return 2**28 // rows
