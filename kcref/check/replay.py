"""The core of the checker: follow a proof's steps in whole numbers. It never searches.

A *branch* claims that at most k of the live sets, and `spare` of the live columns that leave one
witness out, add up to every row's need. The proof must show that each branch is impossible.
"""

from collections.abc import Sequence

import numpy as np

from kcref.model.arrays import Array
from kcref.model.proof import MOST_CELLS, Inference, Rule

MOST_COEFFICIENT, MOST_NEED, MOST_WEIGHT = 127, 2**20, 2**42
"""With these, no sum overflows 64 bits."""


class Unproved(Exception):
    pass


def replay(sets: Array, needs: Array, k: int, spare: int, steps: Sequence[Inference]) -> None:
    """`sets` is (sets, witnesses) booleans. A witness needs 1, or 0 if it is served already."""
    n_sets, n_witnesses = sets.shape
    _require(
        n_witnesses * (n_sets + n_witnesses * bool(spare)) <= 2 * MOST_CELLS, "it is too large"
    )
    table = np.hstack([sets.T, np.eye(n_witnesses, n_witnesses * bool(spare), dtype=bool)])
    is_set, table = np.arange(table.shape[1]) < n_sets, table.astype(np.int8)
    branches = [(np.ones(len(is_set), bool), needs.astype(np.int64), k)]
    for rule, items, values, number in steps:
        _require(branches, "it has steps after its end")
        live, needs, k = branches.pop()
        limit = n_sets if rule in (Rule.TAKE, Rule.DROP) else len(needs)
        _require(
            len(items) and items.min() >= 0 and items.max() < limit, "a step names no row or set"
        )
        new_row = None
        if rule in (Rule.WEIGH, Rule.CUT):
            weights = values.astype(np.int64)
            _require(len(weights) == len(items) and weights.min() >= 0, "a weight is missing")
            _require(weights.sum() <= MOST_WEIGHT, "a weight is too large")
            loads, total = weights @ table[items] * live, int(weights @ needs[items])
        if rule is Rule.WEIGH:
            total -= int(np.sort(loads[~is_set])[::-1][:spare].sum())
            heaviest = int(loads[is_set].max(initial=0))
            if total <= k * heaviest:
                is_light = is_set & (loads < total - (k - 1) * heaviest)
                branches.append((live & ~is_light, needs, k))
        elif rule is Rule.CUT:
            _require(number > 0, "a cut divides by 0")
            new_row, need = -(-loads // number), -(-total // number)
            _require(new_row.max() <= MOST_COEFFICIENT and need <= MOST_NEED, "a cut is too large")
            branches.append((live, np.append(needs, need), k))
        elif rule is Rule.SPLIT:
            new_row = table[items].all(axis=0)
            branches += [(live & ~new_row, needs, k), (live, np.append(needs, 1), k)]
        elif rule is Rule.TAKE:
            is_taken, left = np.arange(len(live)) == items[0], needs - table[: len(needs), items[0]]
            branches += [(live & ~is_taken, needs, k), (live, np.maximum(left, 0), k - 1)]
        elif rule is Rule.DROP:
            live, needs = live & ~np.isin(np.arange(len(live)), items), needs[:n_witnesses]
            _require(
                len(values) == len(items) and values.min() >= 0 and values.max() < n_sets, "no heir"
            )
            is_inside = (sets[items] <= sets[values])[:, needs > 0].all()
            _require(is_inside and live[values].all(), "a dropped set is inside no live one")
            branches.append((live, needs, k))
        else:
            _require(items.max() < n_witnesses and number > 0, "a part is malformed")
            touches, needs = is_set & table[items].any(axis=0), needs[:n_witnesses]
            is_own, is_helped = (
                np.isin(np.arange(n_witnesses), items),
                sets[touches[:n_sets]].any(axis=0),
            )
            branches.append((live & ~touches, needs * ~is_helped, k - number))
            branches.append((live & (touches | ~is_set), needs * is_own, number - 1))
        if new_row is not None:
            table = table if len(needs) < len(table) else _grown(table)
            table[len(needs)] = new_row
        branches = [own for own in branches if own[2] >= 0]
    _require(not branches, "a branch is left open")


def _grown(table: Array) -> Array:
    _require(table.size <= 2 * MOST_CELLS, "it is too large")
    return np.vstack([table, np.zeros_like(table[: 1 + len(table) // 4])])


def _require(holds: object, message: str) -> None:
    if not holds:
        raise Unproved(message)
