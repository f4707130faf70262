"""A first bound under outliers, from one row pass: groups of rows that lie far apart.

No center reaches two of them. If the k largest leave more rows than may be left out, none will do.
"""

from dataclasses import replace

import numpy as np

from kcjax.parallel.meter import phase
from kcjax.plan import Plan
from kcjax.spaces.holding import hold
from kcjax.spaces.space import Space
from kcjax.tuning import tuning
from kcref.model.points import Points
from kcref.model.proof import Proof
from kcref.model.tolerance import TRIANGLE_MARGIN, shortened_by
from kcref.rows.arrays import ranks_within
from kcref.search.findings import Bounded


@phase("separated groups")
def separated_groups(plan: Plan, rows: Space) -> list[Bounded]:
    if not _is_apt(plan):
        return []
    count = tuning().groups_per_center * (plan.problem.k + 1)
    # In many dimensions, a group is as wide as the gaps between groups.
    return (plan.space == "indexed" and _groups(plan, rows, count)) or _single_rows(plan)


@phase("separated groups")
def separated_rows_for_coverage(plan: Plan) -> list[Bounded]:
    """At most so many rows may go unserved as the lightest that fit into the spare demand."""
    problem, service = plan.problem, plan.problem.service
    if not (service and problem.goal.seeks_radius and _is_apt(plan)):
        return []
    spare = int(service.worth.sum()) - service.wanted
    outliers = int((np.sort(service.worth).cumsum() <= spare).sum())
    return _single_rows(replace(plan, problem=replace(problem, outliers=outliers)))


def _is_apt(plan: Plan) -> bool:
    is_metric = plan.problem.metric.greedy_ratio is not None and plan.problem.weights is None
    return is_metric and tuning().groups_per_center > 0


def _single_rows(plan: Plan) -> list[Bounded]:
    problem = plan.problem
    count = problem.k + problem.outliers + 1
    if (affordable := tuning().separated_terms // (count * problem.terms)) < count:
        return []
    pivots, gaps = _pivots(plan, count, affordable // 4 + count)
    cost = gaps[-1] / 2**problem.metric.degree * (1 - TRIANGLE_MARGIN)
    return [Bounded(cost, Proof.packing(pivots.ids))] * (len(pivots) == count)


def _groups(plan: Plan, rows: Space, count: int) -> list[Bounded]:
    problem = plan.problem
    k, root = problem.k, 1 / problem.metric.degree
    pivots, gaps = _pivots(plan, count, len(problem.sample))
    far = rows.far(pivots)
    lengths = far.costs**root
    best = 0.0, 0, 0.0
    for width in np.quantile(lengths, np.geomspace(1e-3, 1, 24)):
        sizes = np.bincount(far.labels[lengths <= width], minlength=len(pivots))
        for used in range(k + 1, len(pivots) + 1, 1 + k // 8):
            if np.sort(sizes[:used])[:-k].sum() > problem.outliers:
                apart = shortened_by(gaps[used - 1] ** root, 2 * width)
                best = max(best, (apart / 2, used, width))
                break
    radius, used, width = best
    if not 0 < radius < np.inf:
        return []
    members = np.flatnonzero((lengths <= width) & (far.labels < used))
    members = members[np.argsort(far.labels[members], kind="stable")]
    labels = far.labels[members]
    # Cut to the size of the first that gets no center, no group weighs more than that.
    size = np.sort(np.bincount(labels, minlength=used))[-k - 1]
    members = members[ranks_within(labels) < size]
    proof = Proof.packing(rows.points.ids[far.positions[members]])
    return [Bounded(float(radius**problem.metric.degree), proof)]


def _pivots(plan: Plan, count: int, most_rows: int) -> tuple[Points, list[float]]:
    """Farthest-first on a sample so small that it has few outliers; and each one's gap."""
    sample = plan.problem.sample[: min(most_rows, tuning().sampled_rows_per_group * count)]
    open_center = hold(plan, sample[sample.ids.argsort()]).opener()
    pivots, gaps = [sample[:1]], [np.inf]
    while len(pivots) < count and (found := open_center(pivots[-1], pivots[-1].ids[0]))[0] > 0:
        gaps.append(found[0])
        pivots.append(found[1])
    return Points.join(*pivots), gaps
