"""Checking the plain problem's lower bound: by its proof, or else by a search."""

import math
from collections.abc import Callable

import numpy as np

from kcref.check.claims import (
    CertificateError,
    check_ids,
    require,
)
from kcref.check.costs import Instance, coordinates
from kcref.check.enumeration import largest_sets
from kcref.check.replay import Unproved, replay
from kcref.check.site_pass import heaviest_load, stray_site
from kcref.model.arrays import Array
from kcref.model.proof import Proof, Rule
from kcref.model.result import Result
from kcref.model.tolerance import PROMISE

CoverSolver = Callable[[Array, int, int], bool | None]
"""(covers, k, spare): can k rows of the boolean matrix cover all but `spare` of its columns?
None means that the solver gave up."""


def is_fully_proved(result: Result) -> bool:
    return result.proof is not None and result.proof.bound >= result.lower_bound


def question_of(data: Instance, result: Result, bound: float) -> tuple[int, float] | None:
    """The free centers and the cost with which a solution would beat `bound`, if any could."""
    if result.radius_limit is None:
        k, radius = len(result.center_indices), bound * (1 - PROMISE)
    else:
        k = math.ceil(min(bound, data.n_sites + 1)) - 1
        radius = math.prod([result.radius_limit] * data.power)
    n_fixed = len(np.unique(result.fixed))
    return None if bound == 0 or k < max(1, n_fixed) else (k - n_fixed, radius)


def _are_unserved(data: Instance, result: Result, ids: Array, rows: Array, radius: float) -> Array:
    fixed = coordinates(data.metric, data.take_sites(np.unique(result.fixed)))
    return data.costs(ids, rows, fixed).min(axis=1, initial=np.inf) > radius


def check_proof(data: Instance, result: Result, proof: Proof) -> None:
    """No solution beats the bound if none serves even the witnesses better."""
    if not (question := question_of(data, result, proof.bound)):
        return
    (k, radius), ids, spare = question, proof.witnesses, len(result.outliers)
    failure = f"the proof's steps do not prove the lower bound {proof.bound!r}"
    check_ids("the proof", ids, data.n_rows)
    require(len(ids), f"{failure}: it has no witnesses")
    rows = data.take_rows(ids)
    needs = _are_unserved(data, result, ids, rows, radius)
    if proof.sets is None:
        weights = packing_weights(proof, failure) * needs
        total = int(np.sort(weights)[::-1][spare:].sum())
        heaviest = heaviest_load(data, ids, rows, weights, radius)
        sums = f"its packing weights sum to {total}, and each of {k} centers can reach {heaviest}"
        require(total > k * heaviest, f"{failure}: {sums}")
        return
    require(proof.sets.shape[1:] == ids.shape, f"{failure}: its sets are over other witnesses")
    try:
        replay(proof.sets, needs, k, spare, proof.steps)
    except Unproved as error:
        raise CertificateError(f"{failure}: {error}") from None
    site = stray_site(data, ids, rows, radius, proof.sets)
    require(site is None, f"{failure}: site {site} serves more witnesses than any of its sets")


def packing_weights(proof: Proof, failure: str) -> Array:
    require([own.rule for own in proof.steps] == [Rule.WEIGH], f"{failure}: it lists no sets")
    [(_, items, values, _)], count = proof.steps, len(proof.witnesses)
    is_sound = (
        np.array_equal(items, np.arange(count)) and len(values) == count and (values >= 0).all()
    )
    require(is_sound, f"{failure}: a packing needs a weight from 0 up for each witness")
    return values.astype(np.int64)


def search_witnesses(data: Instance, result: Result, cover_solver: CoverSolver) -> None:
    """For a lower bound that has witnesses but no proof."""
    if not (question := question_of(data, result, result.lower_bound)):
        return
    covers = f" Its proof covers only {result.proof.bound!r}." if result.proof else ""
    require(
        len(result.witnesses),
        "the result carries no certificate: its objective holds, but it has no witnesses for its "
        f'lower bound.{covers} The tree of method="bb" leaves none; solve with method="cover"',
    )
    (k, radius), spare = question, len(result.outliers)
    ids, rows = result.witnesses, data.take_rows(result.witnesses)
    is_unserved = _are_unserved(data, result, ids, rows, radius)
    ids, rows = ids[is_unserved], rows[is_unserved]
    covered: bool | None = len(ids) <= spare
    if not covered and k:
        sets = np.empty((0, len(ids)), bool)
        for _, sites in data.parts(data.sites, len(ids) // 16):
            sets = largest_sets(np.vstack([sets, (data.costs(ids, rows, sites) <= radius).T]))
        covered = cover_solver(sets, k, spare)
    require(covered is not None, "the set-cover solver gave up, so the lower bound is unproved")
    require(
        not covered,
        f"the witnesses do not prove the lower bound {result.lower_bound!r}: "
        f"{k + len(result.fixed)} centers can serve them better",
    )
