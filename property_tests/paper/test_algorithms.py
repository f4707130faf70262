"""What the paper's bounds, tightening and reduction promise, checked by enumeration."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import kcref
from kcref.paper import alg3_cluster_assignment as assignment
from kcref.paper import alg4_bounds_tightening as tightening
from kcref.paper import alg5_sample_reduction as reduction
from kcref.paper.alg4_bounds_tightening import order_centers
from kcref.paper.bounds import box_distances, lower_bound
from kcref.paper.branching import branch, is_point
from property_tests import oracle
from property_tests.strategies import accelerations, generators, instances, regions

many = settings(max_examples=4 * settings.default.max_examples)


def solutions_in(X, region):
    """Every choice of one sample from each box, with its objective."""
    inside = [
        np.flatnonzero(((lo <= X) & (hi >= X)).all(axis=1)) for lo, hi in zip(*region, strict=True)
    ]
    return [(list(rows), oracle.objective(X, rows)) for rows in itertools.product(*inside)]


def holds(region, centers):
    return ((region[0] <= centers) & (centers <= region[1])).all()


@many
@given(regions())
def test_lower_bound_never_exceeds_a_solution_inside(instance):
    X, region = instance
    assert lower_bound(X, region) <= min(value for _, value in solutions_in(X, region)) * (
        1 + 1e-12
    )


@many
@given(regions(), generators)
def test_assignment_and_tightening_keep_every_solution_within_alpha(instance, rng):
    X, region = instance
    solutions = solutions_in(X, region)
    rows, value = solutions[rng.integers(len(solutions))]
    alpha, centers = value * (1 + 1e-13), X[rows]
    serves = oracle.distances(X, centers, "sqeuclidean") <= value
    anchors = np.array([X[rng.choice(np.flatnonzero(own), 2)] for own in serves.T])

    distances = box_distances(X, region)
    excluded = assignment.center_based_exclusion(distances, alpha)
    excluded |= assignment.sample_based_exclusion(X, anchors, alpha)
    assert not (excluded & serves).any()
    assert assignment.bound_after_exclusion(distances, excluded) <= alpha

    members = [X[assignment.assigned_clusters(excluded) == k] for k in range(len(rows))]
    extents = np.stack([tightening.bounding_box(own) for own in members], axis=1)
    assert holds(tightening.box_tightening(region, extents, alpha), centers)
    for center, own in zip(centers, members, strict=True):
        assert tightening.in_balls(center[None], own, alpha).all()


@many
@given(regions())
def test_reduction_changes_no_objective_inside_the_node(instance):
    X, region = instance
    needed = X[
        ~reduction.redundant_for_lower_bound(X, region, lower_bound(X, region) * (1 - 1e-12))
    ]
    for rows, value in solutions_in(X, region):
        assert oracle.objective(needed, range(len(rows)), sites=X[rows]) == value


@given(regions())
def test_symmetry_breaking_keeps_ordered_solutions(instance):
    X, region = instance
    ordered = order_centers(region)
    for rows, _ in solutions_in(X, region):
        assert holds(ordered, X[rows]) or (np.diff(X[rows, 0]) < 0).any()


@given(regions(), st.booleans())
def test_branching_puts_each_solution_in_exactly_one_child(instance, adjacent_floats):
    X, region = instance
    if adjacent_floats:
        X = np.concatenate([X, np.nextafter(X, np.inf)]) + 1
        region = np.stack([X[:3], np.nextafter(X[:3], np.inf)])
    if not is_point(region).all():
        children = branch(region)
        assert not any(np.array_equal(child, region) for child in children)
        for rows, _ in solutions_in(X, region):
            assert sum(holds(child, X[rows]) for child in children) == 1


@many
@given(instances(ks=(2, 3)), generators)
def test_initial_seeds_share_no_center(instance, rng):
    X, k = instance
    seeds, alpha = X[rng.permutation(len(X))[:k]], oracle.optimum(X, k) * rng.uniform(1, 2)
    if assignment.are_initial_seeds(seeds, alpha * (1 + 1e-12)):
        assert ((oracle.distances(seeds, X, "sqeuclidean") <= alpha).sum(axis=0) <= 1).all()


@many
@given(instances(ks=(2, 3), most_rows=9), accelerations)
def test_some_open_node_holds_the_optimum_until_it_is_found(instance, switches):
    X, k = instance
    best, open_nodes = oracle.optimum(X, k), {}
    for step in kcref.steps(X, k, accelerations=switches, node_limit=25):
        if step.kind != "branched" or step.objective <= best * (1 + 1e-12):
            continue
        for node in step.detail["parents"]:
            open_nodes.pop(node.number, None)
        open_nodes |= {node.number: node for node in step.detail["children"]}
        assert any(
            value <= best * (1 + 1e-12) and node.bound <= value * (1 + 1e-12)
            for node in open_nodes.values()
            for _, value in solutions_in(X, node.region)
        )
