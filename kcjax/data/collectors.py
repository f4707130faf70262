"""What a pass keeps of the rows that go by."""

import math
from typing import Any, Protocol

import numpy as np

from kcjax.data.masks import strongest
from kcjax.data.protocols import Backend, Held, Screens
from kcref.driver.ledger import Solution
from kcref.model.arrays import Array, largest
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.tolerance import ROUNDING
from kcref.paper.numpy_backend import RUNNING_COST_ROWS

RUNNERS_UP, BLOCK_RUNNERS_UP = 2000, 256
BATCH_SITES = 8192
"""Fewer sites than this, left of a block by the screens, wait for those of later blocks."""

NEAR_ROWS, NEAR_VALUES, NEAR_SHARE = 2**18, 2**21, 1 / 32
"""The most that `FarAndNearRows` expects to keep of the near ones, over all ranks."""


Found = tuple[Points, Array, Array]
"""Sites, their masks and their reaches."""


class Collector(Protocol):
    def look(self, block: Block, held: Held) -> Any:
        """Examine one block. May run on any thread."""

    def keep(self, found: Any) -> None:
        """Take in what `look` returned. Called in block order."""


class FarRows:
    """Collects the `count` rows that cost most under `centers`."""

    def __init__(self, problem: Problem, centers: Points, count: int = 0) -> None:
        self._problem, self._centers = problem, centers
        self._embedded = problem.embed(centers)
        self._count = max(count, problem.outliers + 1)
        self._threshold = -1.0
        self._parts = [Points.none(problem.n_columns)]
        self._costs = np.empty(0)

    def look(self, block: Block, held: Held) -> Any:
        return self._far(block, held.nearest(self._embedded))

    def keep(self, found: Any) -> None:
        if len(found[0]):
            self._parts.append(found[0])
            self._costs = np.append(self._costs, found[1])
        if len(self._costs) >= 2 * self._count:
            self._trim()
            self._threshold = self._costs[-1]

    def result(self) -> tuple[Solution, Points]:
        """The solution measured on all ranks' rows, and its far rows, farthest first."""
        self._trim()
        rows = self._problem.gather(self._parts[0])
        costs = self._problem.ranks.concatenate(self._costs[:, None])[:, 0]
        solution = Solution.of(self._centers, costs, rows.ids, self._problem.outliers)
        return solution, rows[largest(costs, len(costs))]

    def _far(self, block: Block, costs: Array) -> tuple[Points, Array]:
        far = np.flatnonzero(costs > self._threshold)
        if len(far) > self._count:
            far = far[largest(costs[far], self._count)]
        return block[far], costs[far]

    def _trim(self) -> None:
        worst = largest(self._costs, self._count)
        self._parts, self._costs = [Points.join(*self._parts)[worst]], self._costs[worst]


class FarAndNearRows(FarRows):
    """Can also keep this rank's rows nearest the centers, among which better ones tend to be.

    The sample tells in advance what is far and what is near, so few other rows are touched.
    """

    def __init__(
        self, problem: Problem, backend: Backend, centers: Points, keeps_near: bool
    ) -> None:
        sample, ranks = problem.sample, problem.ranks.size
        super().__init__(problem, centers, len(sample) // ranks)
        held = backend.hold(problem.metric, problem.embed(sample), problem.scales(sample))
        costs = np.sort(held.nearest(self._embedded))
        sampled = len(sample) / problem.n_rows
        # More sampled rows than the outliers pass this threshold, so the objective's row does.
        place = max(0, len(costs) - 1 - problem.outliers - math.ceil(len(sample) * sampled))
        self._threshold = math.nextafter(costs[place] * (1 - ROUNDING), -1) if place else -1.0
        wanted = min(NEAR_ROWS, NEAR_VALUES / problem.n_columns, NEAR_SHARE * problem.n_rows)
        self._near_cost = costs[min(len(centers) + int(wanted * sampled), len(costs) - 1)]
        self._room = math.ceil(2 * wanted / ranks) if keeps_near else 0
        self._near = [Points.none(problem.n_columns)] if keeps_near else []

    def look(self, block: Block, held: Held) -> Any:
        costs = held.nearest(self._embedded)
        near = np.flatnonzero(costs <= self._near_cost if self._room else ())
        return self._far(block, costs), block[near]

    def keep(self, found: Any) -> None:
        far, near = found
        super().keep(far)
        if len(near := near[: self._room]):
            self._near.append(near)
            self._room -= len(near)

    def near_rows(self) -> Points | None:
        return Points.join(*self._near) if self._near else None


class UsefulSites:
    """Collects one site for each maximal set of `witnesses` within `radius`.

    These sites can cover whatever any sites can. Past `limit`, the smallest sets are dropped,
    and the collection is no longer complete. Runners-up are not needed for that, but they often
    serve the next witnesses too, which saves whole passes.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        witnesses: Points,
        radius: float,
        screens: Screens | None = None,
        limit: int | None = None,
    ) -> None:
        """`screens` stand for sites that the caller has: lesser ones are not collected."""
        self._problem, self._backend, self._limit = problem, backend, limit
        self._question = problem.embed(witnesses), problem.scales(witnesses), radius
        no_masks = np.empty((0, -(-len(witnesses) // 64)), np.uint64)
        self._parts = [(problem.spares[:0], no_masks, np.empty(0))]
        self._screens = screens
        self._waiting: list[Points] = []
        self._n_waiting = self._unmerged = 0
        self._complete = True

    def look(self, block: Block, held: Held) -> Points | Found:
        if self._screens is None:
            return self._best_of(block, held, BLOCK_RUNNERS_UP)
        rest = block[held.unscreened(*self._question, self._screens)]
        if len(rest) < BATCH_SITES:
            return rest
        return self._best_of(rest, self._hold(rest), BLOCK_RUNNERS_UP)

    def keep(self, found: Points | Found) -> None:
        if isinstance(found, Points):
            self._waiting.append(found)
            self._n_waiting += len(found)
            if self._n_waiting >= BATCH_SITES:
                self._examine_waiting()
            return
        self._parts.append(found)
        self._unmerged += len(found[0])
        if self._unmerged > len(self._parts[0][0]) + 4096:
            self._merge()

    def offer(self, sites: Points) -> None:
        """Examine sites that are at hand, without a pass."""
        if len(sites) and self._screens is not None:
            sites = sites[self._hold(sites).unscreened(*self._question, self._screens)]
        self.keep(sites)

    def result(self) -> tuple[Points, Array, bool]:
        """The sites of all ranks, their masks, and whether none was dropped."""
        self._examine_waiting()
        self._merge()
        ranks = self._problem.ranks
        sites, masks, reaches = self._parts[0]
        reaches = ranks.concatenate(reaches[:, None])[:, 0]
        self._parts = [(self._problem.gather(sites), ranks.concatenate(masks), reaches)]
        self._merge()
        return *self._parts[0][:2], not ranks.agree(int(not self._complete))

    def _hold(self, sites: Points) -> Held:
        return self._backend.hold(self._problem.metric, self._problem.embed(sites))

    def _best_of(self, sites: Block | Points, held: Held, runners_up: int) -> Found:
        positions, masks, reaches = held.useful_sites(*self._question, runners_up)
        return sites[positions], masks, reaches

    def _examine_waiting(self) -> None:
        if self._n_waiting:
            sites = Points.join(*self._waiting)
            self.keep(self._best_of(sites, self._hold(sites), RUNNERS_UP))
        self._waiting, self._n_waiting = [], 0

    def _merge(self) -> None:
        sites = Points.join(*(part[0] for part in self._parts))
        masks, reaches = (np.concatenate([part[i] for part in self._parts]) for i in (1, 2))
        kept = strongest(masks, reaches, self._backend.maximal, RUNNERS_UP)
        if self._limit is not None and len(kept) > self._limit + RUNNERS_UP:
            sizes = np.bitwise_count(masks[kept]).sum(axis=1, dtype=np.int64)
            kept, self._complete = kept[largest(sizes, self._limit)], False
        self._parts, self._unmerged = [(sites[kept], masks[kept], reaches[kept])], 0


class FarthestRow:
    """Collects the farthest row that a traversal has not yet served."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._centers = problem.spares[:0]
        self._served = np.empty(0, np.int64)
        keeps_costs = problem.n_local <= RUNNING_COST_ROWS
        self._running = np.full(problem.n_local, np.inf) if keeps_costs else None

    def begin(self, centers: Points, served: int) -> None:
        self._centers = Points.join(self._centers, centers) if self._running is None else centers
        self._served = np.append(self._served, served)
        self.farthest = (-1.0, self._problem.sample[:0])

    def look(self, block: Block, held: Held) -> tuple[float, Points]:
        centers = self._problem.embed(self._centers)
        costs = held.nearest(centers) if len(centers) else np.full(len(block), np.inf)
        if self._running is not None:
            running = self._running[block.first - self._problem.first_row :][: len(block)]
            costs = np.minimum(running, costs, out=running)
        served = self._served - block.first
        if len(served := served[(served >= 0) & (served < len(block))]):
            costs = costs.copy()
            costs[served] = -1.0
        position = int(costs.argmax())
        return float(costs[position]), block[np.array([position])]

    def keep(self, found: tuple[float, Points]) -> None:
        if found[0] > self.farthest[0]:
            self.farthest = found
