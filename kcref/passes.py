"""Passes over all rows, a block at a time, holding only what they collect."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from kcref.arrays import Array, largest
from kcref.backend import SCREENS, Backend, Held
from kcref.cover.masks import best_screens, strongest
from kcref.driver import Solution
from kcref.points import Block, Points
from kcref.problem import Problem
from kcref.resident import Opener, farthest_over_ranks, solution_from

RUNNING_COST_ROWS = 2**24
"""Up to this many rows, a traversal keeps each row's cost between passes."""

RUNNERS_UP = 2000
SCREENED_WITNESSES = 128
"""With more, there are too many maximal masks for a few of them to contain most others."""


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

    def look(self, block: Block, held: Held) -> tuple[Points, Array]:
        costs = held.nearest(self._embedded)
        far = np.flatnonzero(costs > self._threshold)
        if len(far) > self._count:
            far = far[largest(costs[far], self._count)]
        return block[far], costs[far]

    def keep(self, found: tuple[Points, Array]) -> None:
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
        costs = self._problem.team.concatenate(self._costs[:, None])[:, 0]
        solution = solution_from(self._centers, costs, rows.ids, self._problem.outliers)
        return solution, rows[largest(costs, len(costs))]

    def _trim(self) -> None:
        worst = largest(self._costs, self._count)
        self._parts, self._costs = [Points.join(*self._parts)[worst]], self._costs[worst]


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
        held_masks: Array | None = None,
        limit: int | None = None,
    ) -> None:
        """`held_masks` are those of sites that the caller has: lesser ones are not collected."""
        self._problem, self._backend, self._radius, self._limit = problem, backend, radius, limit
        self._witnesses, self._scales = problem.embed(witnesses), problem.scales(witnesses)
        no_masks = np.empty((0, -(-len(witnesses) // 64)), np.uint64)
        self._parts = [(problem.spares[:0], no_masks, np.empty(0))]
        self._screens = no_masks
        if held_masks is not None and len(witnesses) <= SCREENED_WITNESSES:
            self._screens = best_screens(held_masks, backend.maximal, SCREENS)
        self._unmerged = 0
        self._complete = True

    def look(self, block: Block, held: Held) -> tuple[Points, Array, Array]:
        positions, masks, reaches = held.useful_sites(
            self._witnesses, self._scales, self._radius, self._screens
        )
        return block[positions], masks, reaches

    def keep(self, found: tuple[Points, Array, Array]) -> None:
        self._parts.append(found)
        self._unmerged += len(found[0])
        if self._unmerged > len(self._parts[0][0]) + 4096:
            self._merge()

    def result(self) -> tuple[Points, Array, bool]:
        """The sites of all ranks, their masks, and whether none was dropped."""
        self._merge()
        team = self._problem.team
        sites, masks, reaches = self._parts[0]
        reaches = team.concatenate(reaches[:, None])[:, 0]
        self._parts = [(self._problem.gather(sites), team.concatenate(masks), reaches)]
        self._merge()
        return *self._parts[0][:2], not team.agree(int(not self._complete))

    def _merge(self) -> None:
        sites = Points.join(*(part[0] for part in self._parts))
        masks, reaches = (np.concatenate([part[i] for part in self._parts]) for i in (1, 2))
        kept = strongest(masks, reaches, self._backend.maximal, RUNNERS_UP)
        if self._limit is not None and len(kept) > self._limit + RUNNERS_UP:
            sizes = np.bitwise_count(masks[kept]).sum(axis=1, dtype=np.int64)
            kept, self._complete = kept[largest(sizes, self._limit)], False
        self._parts, self._unmerged = [(sites[kept], masks[kept], reaches[kept])], 0


class StreamedRows:
    """All rows, read anew for every question. `poll` is told the share done after each block."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        poll: Callable[[float], bool] = lambda share: False,
    ) -> None:
        self._problem, self._backend, self._poll = problem, backend, poll

    def scan(self, far: FarRows | None, sites: UsefulSites | None, may_abort: bool = False) -> bool:
        """Feed both collectors, in one pass where the rows are the sites. False if cut short."""
        problem = self._problem
        on_rows: list[Collector] = [far] if far else []
        on_sites: list[Collector] = [sites] if sites else []
        if problem.sites is None:
            on_rows, on_sites = on_rows + on_sites, []
        finished = self._feed(problem.blocks(), on_rows, True, may_abort) and self._feed(
            problem.site_blocks(), on_sites, False, may_abort
        )
        return not problem.team.agree(int(not finished))

    def measure(self, centers: Points) -> Solution:
        far = FarRows(self._problem, centers)
        self.scan(far, None)
        return far.result()[0]

    def opener(self) -> Opener:
        collector = _FarthestRow(self._problem)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            collector.begin(centers, served)
            self._feed(self._problem.blocks(), [collector], True, False)
            team, columns = self._problem.team, self._problem.n_columns
            return farthest_over_ranks(team, *collector.farthest, columns)

        return open_centers

    def _feed(
        self, blocks: Iterable[Block], collectors: Sequence[Collector], are_rows: bool, abort: bool
    ) -> bool:
        if not collectors:
            return True
        total = self._problem.n_local if are_rows else self._problem.n_sites
        done = 0
        for count, finds in self._backend.map(partial(self._look, collectors, are_rows), blocks):
            for collector, found in zip(collectors, finds, strict=True):
                collector.keep(found)
            done += count
            if self._poll(done / total) and abort:
                return False
        return True

    def _look(
        self, collectors: Sequence[Collector], are_rows: bool, block: Block
    ) -> tuple[int, list[Any]]:
        problem = self._problem
        scales = problem.scales(block) if are_rows else None
        held = self._backend.hold(problem.metric, problem.embed(block), scales)
        return len(block), [collector.look(block, held) for collector in collectors]


class _FarthestRow:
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
