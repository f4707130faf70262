"""Checking a lower bound of the plain problem that has witnesses but no proof."""

from collections.abc import Callable

import numpy as np

from kcref.check.claims import require
from kcref.check.costs import Instance
from kcref.check.enumeration import largest_sets
from kcref.check.lower_bound import Claim
from kcref.rows.arrays import Array

CoverSolver = Callable[[Array, int, int], bool | None]
"""(covers, k, spare): can k rows of the boolean matrix cover all but `spare` of its columns?
None means that the solver gave up."""


def search_witnesses(
    data: Instance, claim: Claim, bound: float, ids: Array, cover_solver: CoverSolver
) -> bool:
    """Whether the witnesses `ids` prove `bound`. False if the solver gave up."""
    if not (question := claim.question(data, bound)):
        return True
    k, radius = question
    covers = _maximal_sets(data, claim, ids, radius)
    is_covered: bool | None = covers.shape[1] <= claim.outliers
    if k and not is_covered:
        is_covered = cover_solver(covers, k, claim.outliers)
    require(
        not is_covered,
        f"the witnesses do not prove the lower bound {bound!r}: "
        f"{k + len(claim.fixed)} centers can serve them better",
    )
    return is_covered is not None


def _maximal_sets(data: Instance, claim: Claim, ids: Array, radius: float) -> Array:
    """What the sites can serve of the witnesses that no fixed center serves."""
    rows = data.take_rows(ids)
    is_unserved = claim.are_unserved(data, ids, rows, radius)
    ids, rows = ids[is_unserved], rows[is_unserved]
    sets = np.empty((0, len(ids)), bool)
    for _, sites in data.parts(data.sites, len(ids) // 16):
        sets = np.vstack([sets, data.are_within(ids, rows, sites, radius).T])
        sets = sets[largest_sets(sets)]
    return sets
