"""One node of the tree: its covering LP, and the numbers that its rows have in the proof."""

import copy

import numpy as np

from kcjax.setcover import pivoting
from kcjax.setcover.incidence import Entries
from kcjax.setcover.pivoting import Basis, Program
from kcref.model.cover import Cover
from kcref.rows.arrays import Array

PERTURBATION = 1e-6
"""Equal costs would make the simplex stall."""
ROOM = 48


class CoverNode:
    """It minimises the number of sets, each of which may be used in part.

    Where witnesses may be left out, each has a column that does so, and one row limits their
    worth. The budget and each group's most grow in step with the number of sets, to which a last
    column can add. So the bound passes k just when the LP has no solution within the limits.
    A child shares what has not changed, and copies the basis.
    """

    def __init__(self, lists: Entries, cover: Cover) -> None:
        self.n_sets, self.n_witnesses = lists.n_groups, lists.n_keys
        self.k = cover.k
        if limits := cover.limits:
            self.k = min(cover.k, int(cover.needs.sum() + limits.least.sum()))
        sets = _columns(lists, cover)
        self.columns = np.arange(sets.n_groups)
        """The number that each column had at the root."""
        is_skip = (self.columns >= self.n_sets) & (sets.sizes > 0)
        costs = ~is_skip * (1 + PERTURBATION * np.random.default_rng(0).random(len(is_skip)))
        extra, sides = _linear_rows(cover, max(1, self.k), self.n_sets, is_skip)
        is_live = ~is_skip
        is_live[is_skip] = cover.worths[: is_skip.sum()] <= cover.spare
        needs = np.append(cover.needs, sides)
        self.program = Program(sets, sets.regrouped(), extra, extra.T.copy(), needs, costs, is_live)
        self.names = np.append(np.arange(lists.n_keys), np.full(len(extra), -1))
        """Of the rows. Those of -1 are not in the proof, whose checker knows the limits itself."""
        self.is_cut = np.zeros(len(needs), bool)
        self.n_named = lists.n_keys
        self.bound = 0.0
        self.restart()

    def restart(self) -> None:
        """From the basis of slacks, which has no rounding errors."""
        p = self.program
        self.basis = Basis(
            np.empty((ROOM, ROOM)),
            np.zeros(ROOM, np.int64),
            np.zeros(ROOM, np.int64),
            np.zeros(1, np.int64),
            np.full(len(p.costs) + len(p.needs), -1),
            np.append(np.zeros(len(p.costs)), -p.needs),
            np.append(p.costs, np.zeros(len(p.needs))),
            np.ones(len(p.costs) + len(p.needs)),
        )

    @property
    def amounts(self) -> Array:
        return self.basis.values[: len(self.columns)]

    @property
    def slacks(self) -> Array:
        return self.basis.values[len(self.columns) :]

    @property
    def duals(self) -> Array:
        return self.basis.prices[len(self.columns) :]

    def improve(self, target: float, pivots: int) -> tuple[int, int]:
        """Returns why it ended, and the work done."""
        p = self.program
        size = int(self.basis.size[0])
        if size == len(self.basis.basic):
            self.basis = self._copied_basis()
        code, count, self.bound = pivoting.iterate(p, self.basis, target, pivots, *self._room())
        sparse = 3 * len(p.sets.keys) * size // min(len(p.costs), self.n_witnesses)
        each = size * size + sparse + len(p.extra) * (size + len(p.costs) // 2) // 3
        return code, 40_000 + count * (each + 12 * len(self.basis.values))

    def loads(self, rows: Array, weights: Array) -> Array:
        loads = np.zeros(len(self.columns))
        pivoting.weigh(self.program, rows, weights.astype(np.float64), loads)
        return loads.astype(np.int64)

    def holding(self, witnesses: Array) -> Array:
        """Which columns serve all these."""
        return np.all([self.loads(one, np.ones(1)) > 0 for one in witnesses[:, None]], axis=0)

    def with_rows(
        self, rows: Array, needs: Array, are_cuts: bool, are_named: bool = True
    ) -> "CoverNode":
        child = copy.copy(self)
        p = self.program
        b = self._copied_basis()
        count = len(rows)
        extra = np.concatenate([p.extra, rows.astype(np.float32)])
        child.program = p._replace(
            extra=extra, extra_turned=extra.T.copy(), needs=np.append(p.needs, needs)
        )
        child.basis = b._replace(
            places=np.append(b.places, np.full(count, -1)),
            **{name: np.append(getattr(b, name), np.zeros(count)) for name in _FLOATS},
        )
        child.names = np.append(
            self.names, self.n_named + np.arange(count) if are_named else np.full(count, -1)
        )
        child.is_cut = np.append(self.is_cut, np.full(count, are_cuts))
        child.n_named += count * are_named
        pivoting.admit(child.program, child.basis, len(p.needs), *child._room())
        return child

    def without(self, is_dropped: Array) -> "CoverNode":
        child = copy.copy(self)
        child.program = self.program._replace(is_live=self.program.is_live & ~is_dropped)
        child.basis = self._copied_basis()
        return child

    def shed(self) -> None:
        """Forget the cuts that are slack, and the dead columns once they are many."""
        p = self.program
        b = self.basis
        n = len(self.columns)
        rows = ~self.is_cut | (b.places[n:] >= 0) | (self.slacks < 1e-4)
        columns = p.is_live | (b.places[:n] >= 0)
        if columns.mean() < 0.8:
            sets = p.sets.select(np.flatnonzero(columns))
            p = p._replace(sets=sets, holders=sets.regrouped(), extra=p.extra[:, columns])
            p = p._replace(costs=p.costs[columns], is_live=p.is_live[columns])
            self.columns = self.columns[columns]
        elif rows.all():
            return
        else:
            columns[:] = True
        extra = np.ascontiguousarray(p.extra[rows[self.n_witnesses :]])
        size = b.size[0]
        self.program = p._replace(extra=extra, extra_turned=extra.T.copy(), needs=p.needs[rows])
        b.basic[:size] = columns.cumsum()[b.basic[:size]] - 1
        b.tight[:size] = rows.cumsum()[b.tight[:size]] - 1
        kept = np.append(columns, rows)
        self.basis = b._replace(**{name: getattr(b, name)[kept] for name in ("places", *_FLOATS)})
        self.names, self.is_cut = self.names[rows], self.is_cut[rows]

    def _copied_basis(self) -> Basis:
        b = self.basis
        size = int(self.basis.size[0])
        room = (size + ROOM) // 8 * 8
        inverse = np.empty((room, room))
        (basic, tight) = np.empty((2, room), np.int64)
        inverse[:size, :size] = b.inverse[:size, :size]
        basic[:size], tight[:size] = b.basic[:size], b.tight[:size]
        return Basis(inverse, basic, tight, *(array.copy() for array in b[3:]))

    def _room(self) -> tuple[Array, Array]:
        return np.empty((3, len(self.basis.values))), np.empty((3, len(self.basis.basic)))


def _columns(lists: Entries, cover: Cover) -> Entries:
    """A column lists a witness as often as it counts for it."""
    owners = np.repeat(np.arange(lists.n_groups), lists.sizes)
    times = np.where(cover.own_sites[lists.keys] == owners, cover.needs[lists.keys], 1)
    sizes, keys = np.bincount(owners, times, lists.n_groups), np.repeat(lists.keys, times)
    if cover.spare:
        sizes = np.append(sizes, cover.needs)
        keys = np.append(keys, np.repeat(np.arange(lists.n_keys, dtype=np.uint32), cover.needs))
    if cover.limits:
        sizes = np.append(sizes, 0)
    return lists._replace(starts=np.append(0, sizes.cumsum()).astype(np.int64), keys=keys)


def _linear_rows(cover: Cover, k: int, n_sets: int, is_skip: Array) -> tuple[Array, Array]:
    """Those of the spare and the limits, and their right-hand sides."""
    rows, sides = [np.zeros((0, len(is_skip)))], [np.zeros(0)]
    if cover.spare:
        worths = np.minimum(cover.worths, cover.spare)
        mean = max(1, int(worths.sum()) // len(worths))
        rows.append(np.zeros((1, len(is_skip))))
        rows[-1][0, is_skip] = -(worths / mean)
        sides.append(np.array([-cover.spare / mean]))
    if limits := cover.limits:
        padding = (0, 0), (0, len(is_skip) - n_sets)
        capped, needed = np.flatnonzero(limits.most < k), np.flatnonzero(limits.least)
        # Each sum may be at most its share of the number of sets.
        sums = np.vstack([limits.budget_shares * k, limits.groups == capped[:, None]])
        shares = np.append(limits.room > 0, limits.most[capped] / k)
        rows.append(shares[:, None] * ~is_skip - np.pad(sums, padding))
        sides.append(np.zeros(len(sums)))
        # If the groups can take no more than k, any choice can be filled up to their least.
        if limits.costs.units.any() or limits.most.sum() > cover.k:
            rows.append(np.pad(limits.groups == needed[:, None], padding))
            sides.append(limits.least[needed])
    return np.concatenate(rows).astype(np.float32), np.concatenate(sides).astype(float)


_FLOATS = ("values", "prices", "norms")
