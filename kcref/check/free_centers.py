"""Checking a lower bound for centers anywhere. docs/proofs.md says why each test holds.

Every test is about balls a little wider than the bound, by far more than any rounding.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kcref.check.costs import EARTH_RADIUS_KM, Instance, distances
from kcref.check.lower_bound import Claim, following, outweigh, packing_weights
from kcref.check.replay import are_below, expect, replay
from kcref.model.proof import GROUP_RULES, Inference, Proof, Rule
from kcref.rows.arrays import Array

MARGIN, ANGLE_MARGIN = 1e-9, 4e-15


def check_free_proof(data: Instance, claim: Claim, proof: Proof) -> None:
    if not (question := claim.question(data, proof.bound)):
        return
    (k, cost) = question
    spare = claim.outliers
    is_sphere = data.metric == "haversine"
    radius = cost ** (1 / data.power) / (EARTH_RADIUS_KM if is_sphere else 1)
    reach = radius * (1 + MARGIN) + ANGLE_MARGIN * is_sphere
    with following(data, claim, proof, cost) as (points, needs):
        if proof.steps and proof.steps[0].rule in GROUP_RULES:
            return _Groups(data.metric, points, needs, reach).replay(k, spare, proof.steps)
        expect(data.n_columns <= 2, f"rims give no sites in {data.n_columns} columns")
        expect(0 < radius < (math.pi if is_sphere else math.inf), "balls have no rims")
        rims = _rims(data.metric, points, radius, reach)
        if proof.sets is None:
            weights = packing_weights(proof) * needs
            heaviest = max(int((served @ weights[near]).max()) for near, served in rims)
            return outweigh(weights, spare, k, heaviest)
        replay(proof.sets, needs, k, spare, proof.steps)
        for pivot, (near, served) in enumerate(rims):
            outside = ~proof.sets[proof.sets[:, pivot]][:, near]
            strays = served.astype(np.float32) @ outside.T.astype(np.float32)
            is_held = (strays == 0).any(axis=1).all()
            expect(is_held, "a ball serves more witnesses than any of its sets")


def _rims(metric: str, points: Array, radius: float, reach: float) -> Iterator[tuple[Array, Array]]:
    """For each witness: those near it, and which of them each ball with it on its rim can serve."""
    points = np.pad(points, [(0, 0), (0, int(points.shape[1] == 1))])
    for number, pivot in enumerate(points):
        if metric == "chebyshev":
            x, y = (points - pivot).T
            near = np.flatnonzero((x >= 0) & (x <= 2 * reach) & (np.abs(y) <= 2 * reach))
            above = y[near] - y[near, None]
            served = (above >= 0) & (above <= 2 * reach)
        else:
            near, starts, widths = _arcs(metric, points, pivot, radius, reach)
            served = (starts[:, None] - starts) % (2 * np.pi) <= widths
        yield near, served[served[:, near.searchsorted(number)]]


def _arcs(
    metric: str, points: Array, pivot: Array, radius: float, reach: float
) -> tuple[Array, Array, Array]:
    """On the circle of `radius` around the pivot, the arc within `reach` of each near point."""
    if metric == "haversine":
        x, y = np.linalg.svd(pivot[None])[2][1:] @ (points - pivot).T
        apart = distances(metric, pivot[None], points)[0] / EARTH_RADIUS_KM
        reach = min(reach, np.pi)
        above = np.sin((reach + apart - radius) / 2) * np.sin((reach - apart + radius) / 2)
        below = np.sin(apart) * np.sin(radius)
    else:
        with np.errstate(over="ignore"):
            x, y = np.clip((points - pivot).T / radius, -9, 9)
        apart = np.hypot(x, y)
        above = (reach / radius) ** 2 - (apart - 1) ** 2
        below = 4 * apart
    # By the law of cosines, above / below is the squared sine of a quarter of the arc.
    is_whole = (above >= below) | (points == pivot).all(axis=1)
    near = np.flatnonzero(is_whole | (above >= 0))
    shares = np.divide(above, below, out=np.ones(len(x)), where=~is_whole & (above >= 0))
    halves = 2 * np.arcsin(np.sqrt(shares[near]))
    return near, (np.arctan2(y, x)[near] - halves) % (2 * np.pi), 2 * halves


class _Groups:
    """A *branch* claims that a solution keeps each of its groups in a ball of its own, and leaves
    some witnesses out."""

    def __init__(self, metric: str, points: Array, needs: Array, reach: float) -> None:
        self._points = points
        self._needs = needs
        self._is_box = metric == "chebyshev"
        if metric == "haversine":
            reach = math.sin(reach) if reach < math.pi / 2 else math.inf
        self._radius = reach

    def replay(self, k: int, spare: int, steps: Sequence[Inference]) -> None:
        # A branch is its witnesses, and the group of each: from 1, or 0 for an outlier.
        branches = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        for rule, items, values, _ in steps:
            expect(branches, "it has steps after its end")
            is_sound = len(items) and are_below(items, len(self._points)) and rule in GROUP_RULES
            expect(is_sound and are_below(values, 2**31), "a step is malformed")
            expect(self._needs[items].all(), "a fixed center serves a witness")
            placed, groups = branches.pop()
            if rule is Rule.JOIN:
                self._join(placed, groups, items, set(values.tolist()), k, spare)
                branches += [
                    (np.append(placed, items), np.append(groups, value)) for value in values[::-1]
                ]
                expect(len(branches) * len(placed) <= 2**27, "it is too large")
                continue
            expect(len(values) == len(items), "a step is malformed")
            if rule is Rule.SPREAD:
                self._spread(placed, groups, items, values)
            else:
                self._apart(items, values, k, spare)
        expect(not branches, "a branch is left open")

    def _join(
        self, placed: Array, groups: Array, items: Array, listed: set[int], k: int, spare: int
    ) -> None:
        expect(len(items) == 1 and items[0] not in placed, "a witness is placed twice")
        possible = set(range(1, min(int(groups.max(initial=0)) + 1, k) + 1))
        possible -= set(groups[self._are_far(placed, items[0])].tolist())
        possible |= {0} if (groups == 0).sum() < spare else set()
        expect(possible <= listed, "a witness has a place that is not tried")

    def _spread(self, placed: Array, groups: Array, items: Array, weights: Array) -> None:
        joined = set(groups[np.isin(placed, items)].tolist())
        is_one = np.isin(items, placed).all() and len(joined) == 1 and joined != {0}
        expect(is_one and weights.any(), "the witnesses of a spread are not of one group")
        shares = weights / weights.sum(dtype=float)
        points = self._points[items]
        points = points - points[shares.argmax()]
        variances = shares @ np.square(points - shares @ points)
        variance = variances.max() if self._is_box else variances.sum()
        expect(math.sqrt(variance) > self._radius, "a group may fit its ball")

    def _apart(self, items: Array, labels: Array, k: int, spare: int) -> None:
        expect(len(np.unique(items)) == len(items), "a witness is in two independent sets")
        for label in np.unique(labels):
            members = items[labels == label]
            are_far = (
                self._are_far(members[:place], row).all() for place, row in enumerate(members)
            )
            expect(all(are_far), "two witnesses of an independent set may share a ball")
            spare -= max(0, len(members) - k)
        expect(spare < 0, "its independent sets are too small")

    def _are_far(self, others: Array, witness: int) -> Array:
        ways = self._points[others] - self._points[witness]
        return np.linalg.norm(ways, np.inf if self._is_box else 2, axis=1) > 2 * self._radius
