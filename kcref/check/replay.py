"""The core of the checker: follow a proof's steps in whole numbers. It never searches.

A *branch* claims that at most k of the live sets, and `spare` of the live columns that leave one
witness out, add up to every row's need. Each step keeps one invariant: if the claim of the branch
that it takes is true, so is that of a branch that it puts back. No step changes a branch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kcref.model.proof import MOST_CELLS, Inference, Rule
from kcref.rows.arrays import Array

MOST_COEFFICIENT, MOST_NEED, MOST_WEIGHT = 127, 2**20, 2**42
"""With these, no load or total overflows 64 bits."""


class Unproved(Exception):
    pass


class Branch(NamedTuple):
    live: Array
    needs: Array
    """Of the witnesses, and then of the `added` rows."""
    added: tuple[Array, ...]
    k: int
    taken: tuple[int, ...] = ()

    def with_row(self, row: Array, need: int) -> "Branch":
        added = (*self.added, row.astype(np.int8))
        return self._replace(needs=np.append(self.needs, need), added=added)

    def without(self, columns: Array) -> "Branch":
        live = self.live.copy()
        live[columns] = False
        return self._replace(live=live)


def replay(sets: Array, needs: Array, k: int, spare: int, steps: Sequence[Inference]) -> None:
    """`sets` is (sets, witnesses) booleans. A witness needs 1, or 0 if it is served already."""
    are_masks = sets.dtype == bool and sets.shape[1:] == needs.shape
    expect(are_masks, "its sets are over other witnesses")
    rules = Rules(sets, spare)
    follow(rules, Branch(np.ones(rules.n_columns, bool), needs.astype(np.int64), (), k), steps)


def follow(rules: "Rules", root: Branch, steps: Sequence[Inference]) -> None:
    branches = [root]
    for step in steps:
        expect(branches, "it has steps after its end")
        children = rules.apply(branches.pop(), step)
        branches += [child for child in reversed(children) if child.k >= 0]
        expect(len(branches) * rules.n_columns <= 8 * MOST_CELLS, "it is too large")
    expect(not branches, "a branch is left open")


class Rules:
    """The columns are the sets and then, with outliers, a *skip* for each witness."""

    allowed: tuple[Rule, ...] = (Rule.WEIGH, Rule.CUT, Rule.SPLIT, Rule.TAKE, Rule.DROP, Rule.PART)

    def __init__(self, sets: Array, spare: int) -> None:
        self._by_witness = np.ascontiguousarray(sets.T)
        self._spare = spare
        self._n_sets, self._n_witnesses = sets.shape
        self.n_columns = self._n_sets + self._n_witnesses * bool(spare)

    def apply(self, branch: Branch, step: Inference) -> list[Branch]:
        rule, items, values, number = step
        expect(isinstance(rule, Rule) and type(number) is int, "a step is malformed")
        expect(rule in self.allowed, f"a proof of this kind has no step {rule.value}")
        limit = self._n_sets if rule in (Rule.TAKE, Rule.DROP) else len(branch.needs)
        limit = self.n_columns if rule is Rule.PICK else limit
        expect(len(items) and are_below(items, limit), "a step names no row or set")
        expect(len(branch.added) * self.n_columns <= 2 * MOST_CELLS, "it is too large")
        return getattr(self, rule.value)(branch, items, values, number)

    def weigh(self, branch: Branch, rows: Array, weights: Array, _: int) -> list[Branch]:
        loads, total = self._weighed(branch, rows, weights)
        total -= sum(np.sort(loads[self._n_sets :])[::-1][: self._spare].tolist())
        heaviest = int(loads[: self._n_sets].max(initial=0))
        if total > branch.k * heaviest:
            return []
        least = max(0, total - (branch.k - 1) * heaviest)
        return [branch.without(np.flatnonzero(loads[: self._n_sets] < least))]

    def cut(self, branch: Branch, rows: Array, weights: Array, divisor: int) -> list[Branch]:
        expect(0 < divisor < 2**31, "a cut's divisor is out of range")
        loads, total = self._weighed(branch, rows, weights)
        row, need = -(-loads // divisor), -(-total // divisor)
        expect(row.max(initial=0) <= MOST_COEFFICIENT and need <= MOST_NEED, "a cut is too large")
        return [branch.with_row(row, need)]

    def split(self, branch: Branch, rows: Array, *_: object) -> list[Branch]:
        is_whole = np.logical_and.reduce([self._row(branch, row) > 0 for row in set(rows.tolist())])
        return [branch.with_row(is_whole, 1), branch.without(is_whole)]

    def take(self, branch: Branch, sets: Array, *_: object) -> list[Branch]:
        added = np.array([row[sets[0]] for row in branch.added], np.int64)
        left = np.maximum(branch.needs - np.append(self._by_witness[:, sets[0]], added), 0)
        return [branch._replace(needs=left, k=branch.k - 1), branch.without(sets[:1])]

    def drop(self, branch: Branch, sets: Array, heirs: Array, _: int) -> list[Branch]:
        expect(len(heirs) == len(sets) and are_below(heirs, self._n_sets), "a set has no heir")
        child = self._bare(branch).without(sets)
        needed = self._by_witness[child.needs > 0]
        is_inside = (needed[:, sets] <= needed[:, heirs]).all()
        expect(is_inside and child.live[heirs].all(), "a dropped set is inside no live one")
        return [child]

    def part(self, branch: Branch, witnesses: Array, _: Array, count: int) -> list[Branch]:
        expect(witnesses.max() < self._n_witnesses and count > 0, "a part is malformed")
        bare = self._bare(branch)
        is_near = self._by_witness[witnesses].any(axis=0)
        inside = bare.needs * np.isin(np.arange(self._n_witnesses), witnesses)
        rest = bare.needs * ~self._by_witness[:, is_near].any(axis=1)
        return [
            bare.without(np.flatnonzero(~is_near))._replace(needs=inside, k=count - 1),
            bare.without(np.flatnonzero(is_near))._replace(needs=rest, k=branch.k - count),
        ]

    def _bare(self, branch: Branch) -> Branch:
        return branch._replace(needs=branch.needs[: self._n_witnesses], added=())

    def _row(self, branch: Branch, row: int) -> Array:
        if row >= self._n_witnesses:
            return branch.added[row - self._n_witnesses]
        is_skip = np.arange(self.n_columns - self._n_sets) == row
        return np.append(self._by_witness[row], is_skip * self._skip_counts(branch)[row])

    def _skip_counts(self, branch: Branch) -> Array:
        """What each skip counts for in its witness's row."""
        return np.ones(self._n_witnesses, np.int64)

    def _weighed(self, branch: Branch, rows: Array, weights: Array) -> tuple[Array, int]:
        """The load of each live column, and the weighted needs."""
        expect(len(weights) == len(rows) and are_below(weights, 2**31), "a weight is missing")
        weights = weights.astype(np.int64)
        is_witness = rows < self._n_witnesses
        expect(sum(weights.tolist()) <= MOST_WEIGHT, "a weight is too large")
        witnesses = rows[is_witness]
        loads = np.zeros(self.n_columns, np.int64)
        loads[: self._n_sets] = np.einsum(
            "w,ws->s", weights[is_witness], self._by_witness[witnesses]
        )
        if self._spare:
            np.add.at(loads[self._n_sets :], witnesses, weights[is_witness])
            loads[self._n_sets :] *= self._skip_counts(branch)
        for row, weight in zip(rows[~is_witness], weights[~is_witness], strict=True):
            loads += weight * self._row(branch, row)
        return loads * branch.live, int(weights @ branch.needs[rows])


def are_below(numbers: Array, limit: int) -> bool:
    is_list = isinstance(numbers, np.ndarray) and numbers.ndim == 1 and numbers.dtype.kind == "i"
    return is_list and bool(((numbers >= 0) & (numbers < limit)).all())


def expect(holds: object, message: str) -> None:
    if not holds:
        raise Unproved(message)
