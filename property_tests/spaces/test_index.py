"""The spatial index, the sparse incidence and the lattice against tables of all distances."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from kcjax.plan import plan
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries, site_masks
from kcjax.setcover.reduction import maximal_sites
from kcjax.spaces.holding import hold, shard
from kcjax.spaces.index import build_index
from kcjax.streaming import lattice
from kcjax.tuning import overridden
from kcref.intake.validation import Variant, build_problem
from kcref.model.points import Points
from kcref.model.ranks import Ranks
from kcref.rows import table as row_sources
from kcref.search.separation import NumpyRows
from property_tests.strategies import METRICS, between_costs, generators, held_problems

many = settings(max_examples=3 * settings.default.max_examples)


def spaces(problem):
    rows, sites = problem.load(), problem.sites or problem.load()
    with overridden(indexed_columns=64 * (len(rows) % 2), evenly_split_columns=len(rows) % 3):
        return rows, sites, hold(plan(problem), rows), hold(plan(problem), sites)


def some(rng, points, most):
    return points[rng.integers(len(points), size=rng.integers(1, most))]


def dense(incidence):
    """(witnesses, slots) booleans."""
    words = np.zeros((incidence.n_groups, incidence.n_keys), np.uint64)
    words[np.repeat(np.arange(incidence.n_groups), incidence.sizes), incidence.keys] = (
        incidence.masks
    )
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").view(bool)


@many
@given(held_problems())
def test_incidence_and_coverage(case):
    problem, rng = case
    rows, sites, held_rows, held_sites = spaces(problem)
    witnesses, slots = some(rng, rows, 80), np.arange(len(sites))
    costs = problem.costs(witnesses, held_sites.at(slots))
    radius = between_costs(rng, costs)
    incidence = held_sites.incidence(witnesses, radius)
    assert np.array_equal(dense(incidence)[:, slots], costs <= radius)
    assert incidence.masks.all()
    assert np.bitwise_count(incidence.masks).sum() == (costs <= radius).sum()
    assert (
        radius
        < held_sites.next_cost(witnesses, radius)
        <= costs.min(where=costs > radius, initial=np.inf)
    )

    centers = some(rng, sites, 9)
    amounts = rng.integers(100, size=len(centers))
    expected = (problem.costs(held_rows.at(np.arange(len(rows))), centers) <= radius) @ amounts
    assert np.array_equal(held_rows.coverage(centers, amounts, radius), expected)


@many
@given(held_problems())
def test_far_rows(case):
    problem, rng = case
    rows, sites, held, _ = spaces(problem)
    centers = some(rng, sites, 30)
    costs = problem.costs(rows, centers)
    nearest = costs.min(axis=1)
    for floor in (-1.0, between_costs(rng, nearest)):
        far = held.far(centers, floor)
        assert sorted(far.positions) == np.flatnonzero(nearest > floor).tolist()
        assert np.allclose(far.costs, nearest[far.positions], rtol=1e-13, atol=0)
        assert np.allclose(costs[far.positions, far.labels], far.costs, rtol=1e-13, atol=0)


@pytest.mark.parametrize("kind", ["index", "screen", "device"])
@given(st.data())
def test_every_shard_answers_as_the_table_does(tune, kind, data):
    tune(indexed_columns=64 * (kind != "screen"), accelerator=kind == "device")
    drawn = {"index": {}, "screen": {"widths": [40]}}.get(kind, {"widths": [2], "sizes": [300]})
    metrics = ["euclidean", "haversine"] if kind == "device" else METRICS
    problem, rng = data.draw(held_problems(metrics, **drawn))
    rows = problem.load()
    held, few = (
        [shard, hold][rng.integers(2 - (kind == "device"))](plan(problem), rows),
        some(rng, rows, 40).distinct(),
    )
    costs, nearest = problem.costs(few, rows), problem.nearest_costs(rows, few)
    radius, weights = between_costs(rng, costs), rng.integers(1, 99, len(few))
    assert sorted(held.far(few, radius).positions) == np.flatnonzero(nearest > radius).tolist()

    loads = weights @ (costs <= radius)
    heavy = held.heavy(few, weights, radius, bar := int(rng.choice(loads)))
    tops = np.where(costs <= radius, loads, bar).max(axis=1, initial=bar)
    # A screen may count a pair that is just too far.
    assert (heavy.tops >= tops).all() if kind == "screen" else np.array_equal(heavy.tops, tops)
    assert set(heavy.positions) >= set(np.flatnonzero(loads > bar))

    within = radius >= costs.T
    known = within[rng.integers(len(rows), size=5)]
    is_outside = ~(within[:, None] <= known).all(axis=2).any(axis=1)
    found = held.outside(few, radius, Known.of(maximal_sites(Entries.of_matrix(known.T))[1]))
    assert sorted(found) == np.flatnonzero(is_outside).tolist()


def test_rows_near_the_antipode_keep_their_digits(package):
    X = [[0, 0], [0, 180 - 3e-7], [0, 180 - 2e-7], [0, 180 - 4e-7]]
    result = package.solve(X[:1], 1, sites=X[1:], metric="haversine", method="cover")
    assert result.center_indices.tolist() == [2]
    assert result.radius == pytest.approx(6371 * np.radians(X[3][1]), rel=1e-14)


@many
@given(held_problems(metrics=("sqeuclidean", "manhattan", "chebyshev", "precomputed")))
def test_traversal_picks_the_rows_of_the_plain_one(case):
    problem, _ = case
    assume(problem.n_columns != 40)  # NumPy adds so many in another order.
    start = problem.sample[:1]
    fast = hold(plan(problem), problem.load()).traverse(problem.fixed, start)
    plain = NumpyRows(problem).traverse(problem.fixed, start)
    assert fast.solution.centers.ids.tolist() == plain.solution.centers.ids.tolist()
    assert fast.solution.cost == plain.solution.cost


@given(generators)
def test_forms_of_the_incidence(rng):
    within = rng.random((rng.integers(1, 90), rng.integers(1, 200))) < rng.choice([0.01, 0.3])
    incidence, (rows, sites) = Entries.of_matrix(within), within.shape
    chosen, weights = rng.integers(rows, size=7), rng.integers(1000, size=rows)
    joined = Entries.join(incidence, incidence.select(chosen))
    assert np.array_equal(dense(joined)[:, :sites], np.vstack([within, within[chosen]]))

    loads = incidence.loads(weights)
    assert np.array_equal(loads[:sites], weights @ within)
    heaviest = incidence.heaviest_sites(loads)
    assert np.array_equal(
        heaviest, np.where(within.any(1), np.where(within, loads[:sites], -1).argmax(1), -1)
    )

    kept = np.flatnonzero(rng.random(sites) < 0.5)
    listed, lists = incidence.regrouped().site_lists(site_masks(kept, incidence.n_keys))
    assert np.array_equal(listed, kept)
    assert np.array_equal(lists.matrix(), within.T[kept])
    assert np.array_equal(lists.regrouped().matrix(), within[:, kept])
    assert np.array_equal(dense(lists.by_block().regrouped())[:, : len(kept)], within[:, kept])


@many
@given(held_problems(("sqeuclidean", "manhattan", "chebyshev", "haversine"), has_weights=False))
def test_the_lattice_drops_only_rows_near_an_unwanted_middle(case):
    problem, rng = case
    assume(problem.n_columns <= 3)
    changes = overridden(lattice_cells=4096, net_rows=int(rng.choice([9, 999])))
    with changes, pytest.MonkeyPatch.context() as patch:
        patch.setattr(row_sources, "BLOCK_ROWS", 16)
        problem = rebuilt(problem, rng)
        assume(cells := lattice.lattice_cells(problem))
        index = lattice.Lattice(plan(problem), cells, lambda share: None)
        rows, center = problem.load(), problem.sample[:1]
        costs = problem.costs(rows, center)[:, 0]
        cost, middles = rng.choice(costs), index.net.costs(center)
        for wanted, needed in [
            (middles <= index.widened(cost), costs <= cost),
            (middles > index.widened(cost, -1), costs >= cost),
        ]:
            flags = index.flags(np.flatnonzero(wanted))
            found = Points.join(*(index.select(block, flags) for block in index.blocks(flags)))
            assert set(rows.ids[needed]) <= set(found.ids)
            assert np.array_equal(found.values, rows.values[found.ids])


def rebuilt(problem, rng):
    """In small blocks, perhaps sorted, and with a sample that leaves rows outside the lattice."""
    X = problem.load().values
    X = X[np.argsort(X[:, 0])] if rng.random() < 0.5 else X
    problem = build_problem(X, 1, Variant(problem.metric.name), 0, Ranks())
    return replace(problem, sample=problem.sample[: rng.choice([5, 999])])


@given(generators, st.sampled_from(["tree", "curve", "none"]))
def test_any_sorting_holds_each_point_once(rng, sorting):
    points = rng.standard_cauchy((150, 2))
    index = build_index(points, "euclidean", sorting)
    assert sorted(index.order[:150]) == list(range(150))
    assert np.array_equal(index.tiles.swapaxes(1, 2).reshape(-1, 2), points[index.order])
