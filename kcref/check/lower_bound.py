"""Checking the plain problem's lower bound: by its proof."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from kcref.check.claims import CertificateError, check_ids, require
from kcref.check.costs import Instance, coordinates
from kcref.check.replay import Unproved, are_below, expect, replay
from kcref.check.site_pass import heaviest_load, stray_site
from kcref.model.proof import Proof, Rule
from kcref.model.result import Result, k_of
from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array


@dataclass(frozen=True)
class Claim:
    """What a lower bound is about, besides the data."""

    k: int
    fixed: Array
    """Distinct sites."""
    outliers: int
    radius_limit: float | None

    @classmethod
    def of(cls, result: Result) -> "Claim":
        k, outliers = k_of(result), len(result.outliers)
        return cls(k, result.fixed, outliers, result.radius_limit)

    def question(self, data: Instance, bound: float) -> tuple[int, float] | None:
        """The free centers and the cost with which a solution would beat `bound`, if any could."""
        require(bound >= 0, "a bound is not a number from 0 up")
        if self.radius_limit is None:
            k = self.k
            radius = bound * (1 - PROMISE)
        else:
            k = math.ceil(min(bound, data.n_sites + 1)) - 1
            radius = math.prod([self.radius_limit] * data.power)
        return None if bound == 0 or k < max(1, len(self.fixed)) else (k - len(self.fixed), radius)

    def are_unserved(self, data: Instance, ids: Array, rows: Array, radius: float) -> Array:
        fixed = coordinates(data.metric, data.take_sites(self.fixed))
        return data.costs(ids, rows, fixed).min(axis=1, initial=np.inf) > radius


def check_proof(data: Instance, claim: Claim, proof: Proof) -> None:
    """No solution beats the bound if none serves even the witnesses better."""
    if not (question := claim.question(data, proof.bound)):
        return
    (k, radius) = question
    ids = proof.witnesses
    spare = claim.outliers
    with following(data, claim, proof, radius) as (rows, needs):
        expect(proof.sites is None, "it is about needs or limits, and the problem has none")
        if proof.sets is None:
            weights = packing_weights(proof) * needs
            return outweigh(weights, spare, k, heaviest_load(data, ids, rows, weights, radius))
        replay(proof.sets, needs, k, spare, proof.steps)
        site = stray_site(data, ids, rows, radius, proof.sets)
        expect(site is None, f"site {site} serves more witnesses than any of its sets")


@contextmanager
def following(
    data: Instance, claim: Claim, proof: Proof, radius: float
) -> Iterator[tuple[Array, Array]]:
    """The witnesses' rows, and which of them need a free center. A step that fails is reported."""
    ids = proof.witnesses
    check_ids("the proof", ids, data.n_rows)
    try:
        expect(len(ids), "it has no witnesses")
        yield (rows := data.take_rows(ids)), claim.are_unserved(data, ids, rows, radius)
    except Unproved as error:
        failure = f"the proof's steps do not prove the lower bound {proof.bound!r}"
        raise CertificateError(f"{failure}: {error}") from None


def outweigh(weights: Array, spare: int, k: int, heaviest: int) -> None:
    total = sum(np.sort(weights)[::-1][spare:].tolist())
    sums = f"its packing weights sum to {total}, and each of {k} centers can reach {heaviest}"
    expect(total > k * heaviest, sums)


def packing_weights(proof: Proof) -> Array:
    """Each below 2**31, so that no sum of them overflows."""
    expect([step.rule for step in proof.steps] == [Rule.WEIGH], "it is no packing")
    [(_, items, values, _)] = proof.steps
    count = len(proof.witnesses)
    is_sound = np.array_equal(items, np.arange(count)) and np.shape(values) == (count,)
    is_sound = is_sound and count < 2**31 and are_below(values, 2**31)
    expect(is_sound, "a packing needs a whole weight from 0 up for each witness")
    return values.astype(np.int64)
