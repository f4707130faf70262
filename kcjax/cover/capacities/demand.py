"""All rows and sites of a problem with capacities, and fewer rows that stand for them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import spend
from kcjax.plan import HELD_WHOLE, Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.indexed import Indexed
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.model.amounts import coarsened
from kcref.model.points import Points
from kcref.rows.arrays import Array

PIECES = 8
"""At least about so many lumps fill a center."""


class Lumps(NamedTuple):
    """Rows with the sizes and worths that they stand for."""

    rows: Points
    sizes: Array
    worths: Array
    quantum: float = 0.0
    """The demand that a size of 1 stands for. It is 0 if these are simply all the rows."""

    def joined(self, rows: Points, size: int, worths: Array) -> "Lumps":
        sizes = np.append(self.sizes, np.full(len(rows), size))
        return Lumps(
            Points.join(self.rows, rows), sizes, np.append(self.worths, worths), self.quantum
        )


class Demand:
    def __init__(self, plan: Plan, held: WorkingSet) -> None:
        """It shares the spaces of the problem without capacities, where those are whole."""
        self.plan = plan
        self.problem = problem = plan.problem
        assert problem.service is not None
        self.service = service = problem.service
        self._held = held
        self.rows = held.rows if held.has_all_rows else hold(plan, problem.load())
        units, total = service.amounts.units, service.amounts.total
        self.sizes = coarsened(units, total, 2**60, upward=True)
        self.rooms = coarsened(service.rooms, total, 2**60) + len(units) * (
            (service.rooms == total) & (total >= 2**60)
        )
        """Whatever fits in these fits in truth."""

        self.rounded_down = coarsened(units, total, 2**60), coarsened(service.rooms, total, 2**60)
        """Sizes and rooms. Whatever fits in truth fits in these."""

    @cached_property
    def sites(self) -> Space:
        if self._held.has_all_sites:
            return self._held.sites
        return self.rows if self.problem.sites is None else hold(self.plan, self.problem.sites)

    def quanta(self, centers: int, fineness: int) -> Lumps:
        """Equal lumps of demand, for plans of so many `centers`; or all rows, if those are few.
        Each step of `fineness` doubles their number.

        They are a systematic sample, in an order that keeps neighbours together. A net of
        witnesses joins them: rows that must be in reach of a center, but take none of its room.
        """
        problem, rows, t = self.problem, self.rows, tuning()
        count = (t.lumps + t.lumps_per_center * centers) << min(fineness, 40)
        worths = problem.worths(rows.ids).astype(float)
        if problem.n_rows <= count:
            return Lumps(rows.points, self.sizes, problem.worths(rows.points.ids).astype(float))
        ends, room = self.sizes[rows.ids].astype(float).cumsum(), max(1.0, float(self.rooms.max()))
        quantum = room / np.ceil(room * count / max(1.0, ends[-1]))
        slots = ends.searchsorted(np.arange(quantum / 2, ends[-1], quantum))
        borders = np.concatenate([[0], (slots[1:] + slots[:-1] + 1) // 2, [len(ends)]])
        worths = np.diff(np.append(0, worths.cumsum())[borders])[: len(slots)]
        lumps = Lumps(rows.at(slots), np.ones(len(slots), np.int64), worths, quantum)
        spend(40 * len(ends))
        net = rows.points[:1]
        if isinstance(rows, Indexed) and not self.plan.leaves_out_many:
            net = rows.net(count // 2 + 1)
        return lumps.joined(net, 0, problem.worths(net.ids))

    def cells(self, pivots: Points) -> tuple[Lumps, Array]:
        """Each pivot stands for the rows that are nearest to it. Also each row's lump."""
        pivots = pivots.distinct()
        far = self.rows.far(
            pivots if self.problem.metric.has_coordinates else self.sites_near(pivots)
        )
        order = np.argsort(far.labels, kind="stable")
        members, labels = far.positions[order], far.labels[order]
        # A center must be able to take several lumps, so a large one is cut into pieces.
        before = self.sizes[members].cumsum() - self.sizes[members]
        pieces = (before - before[labels.searchsorted(labels)]) // max(
            1, self.rooms.max() // PIECES
        )
        is_first = np.append(True, (np.diff(labels) != 0) | (np.diff(pieces) != 0))
        owners, firsts = np.empty_like(members), np.flatnonzero(is_first)
        owners[members] = is_first.cumsum() - 1
        sizes = np.add.reduceat(self.sizes[members], firsts).clip(max=self.rooms.max())
        worths = np.bincount(owners, self.problem.worths(self.rows.points.ids).astype(float))
        spend(150 * len(members))
        return Lumps(pivots[labels[firsts]], sizes, worths, 1.0), owners

    def holding(self, ids: Array) -> Space:
        """At least these sites."""
        is_whole = self.plan.space in HELD_WHOLE
        return self.sites if is_whole else hold(self.plan, self.sites.points[ids], "curve")

    def sites_near(self, rows: Points) -> Points:
        problem = self.problem
        if problem.sites is None:
            return problem.as_sites(rows)
        spend(len(rows) * len(problem.sites) * problem.terms)
        return problem.sites[problem.nearest(rows, problem.sites)[1]]

    def candidates(self, rows: Points, wanted: Points) -> Space:
        """About as many sites as `rows`, near them, and the `wanted`. Or all, if they are few."""
        problem = self.problem
        if problem.n_sites <= 2 * len(rows) or self.plan.space in HELD_WHOLE:
            return self.sites
        if problem.sites is None:
            spread = problem.as_sites(rows)
        else:
            spread = self.sites.at(np.arange(0, problem.n_sites, problem.n_sites // len(rows)))
        sites = Points.join(spread, problem.fixed, problem.spares, wanted)
        return hold(self.plan, sites[np.unique(sites.ids, return_index=True)[1]])
