"""Checking a lower bound that has no proof, by a search of the checker's own."""

from collections.abc import Callable

import numpy as np

from kcref.check.claims import require
from kcref.check.costs import Instance
from kcref.check.enumeration import find_cover, largest_sets
from kcref.check.lower_bound import Claim
from kcref.check.row_pass import tables
from kcref.rows.arrays import Array, largest

CoverSolver = Callable[[Array, int, int], bool | None]
"""(covers, k, spare): can k rows of the boolean matrix cover all but `spare` of its columns?
None means that the solver gave up."""


def search_witnesses(
    data: Instance, claim: Claim, bound: float, ids: Array, cover_solver: CoverSolver
) -> None:
    """For a lower bound that has the witnesses `ids`."""
    if not (question := claim.question(data, bound)):
        return
    k, radius = question
    _, covers = _maximal_sets(data, claim, ids, radius)
    require(
        not _is_covered(covers, k, claim.outliers, cover_solver),
        f"the witnesses do not prove the lower bound {bound!r}: "
        f"{k + len(claim.fixed)} centers can serve them better",
    )


def generate_witnesses(
    data: Instance, claim: Claim, bound: float, start: Array, cover_solver: CoverSolver | None
) -> None:
    """For a lower bound that has none, as the paper's tree leaves it, by row generation.

    The rows that the sites `start` leave far become witnesses, and a cover of those is tried next.
    """
    if not (question := claim.question(data, bound)):
        return
    (k, radius) = question
    spare = claim.outliers
    ids = np.empty(0, np.int64)
    centers = data.take_sites(np.append(claim.fixed, np.setdiff1d(start, claim.fixed)[:k]))
    while len(far := np.setdiff1d(_far_rows(data, centers, radius, spare), ids)):
        ids = np.append(ids, far)
        sites, covers = _maximal_sets(data, claim, ids, radius)
        if cover_solver and not _is_covered(covers, k, spare, cover_solver):
            return
        if (chosen := find_cover(covers, k, spare)) is None:
            return
        centers = data.take_sites(np.append(claim.fixed, sites[chosen or slice(k)]))
    require(False, f"the data do not prove the lower bound {bound!r}: other centers do better")


def _is_covered(covers: Array, k: int, spare: int, cover_solver: CoverSolver) -> bool:
    if covers.shape[1] <= spare or not k:
        return bool(covers.shape[1] <= spare)
    covered = cover_solver(covers, k, spare)
    require(covered is not None, "the set-cover solver gave up, so the lower bound is unproved")
    return bool(covered)


def _maximal_sets(data: Instance, claim: Claim, ids: Array, radius: float) -> tuple[Array, Array]:
    """A central site for each, and the sets. Witnesses that a fixed center serves are dropped."""
    rows = data.take_rows(ids)
    is_unserved = claim.are_unserved(data, ids, rows, radius)
    ids, rows = ids[is_unserved], rows[is_unserved]
    names = ids[:0]
    reaches = np.empty(0)
    sets = np.empty((0, len(ids)), bool)
    for numbers, sites in data.parts(data.sites, len(ids) // 16):
        costs = data.costs(ids, rows, sites).T
        names = np.append(names, numbers)
        sets = np.vstack([sets, costs <= radius])
        reaches = np.append(reaches, costs.max(axis=1, where=costs <= radius, initial=0))
        order = np.argsort(reaches, kind="stable")
        kept = order[largest_sets(sets[order])]
        names, reaches, sets = names[kept], reaches[kept], sets[kept]
    return names, sets


def _far_rows(data: Instance, centers: Array, radius: float, spare: int) -> Array:
    """Beyond `radius`: each center's farthest, and more of the farthest than may be left out."""
    ids = np.empty(0, np.int64)
    costs = np.empty(0)
    labels = np.empty(0, np.int64)
    for rows, near, table in tables(data, centers, lambda table: table.min(1, keepdims=True)):
        ids = np.append(ids, rows)
        costs = np.append(costs, table.min(axis=1))
        labels = np.append(labels, near[table.argmin(axis=1)])
        order = largest(costs, int((costs > radius).sum())) if costs.max() > radius else ids[:0]
        kept = np.union1d(order[: spare + 1], order[np.unique(labels[order], True)[1]])
        ids, costs, labels = ids[kept], costs[kept], labels[kept]
    return ids if len(ids) > spare else ids[:0]
