"""The flow, the site pass and the branches on groups, each against a plain computation."""

from functools import partial

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.flow import UNSEEN, Flow, serve
from kcjax.cover.capacities.knapsacks import Knapsacks
from kcjax.cover.capacities.site_pass import shrunk, site_values
from kcjax.cover.capacities.whole_centers import lacks_whole_centers
from kcjax.cover.working_set import WorkingSet
from kcjax.plan import plan
from kcjax.setcover.incidence import Entries, site_masks
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks
from kcref.model.service import Siting
from kcref.search.prices import Pricing, raised
from property_tests import oracle
from property_tests.siting.test_siting import in_clumps, optimum
from property_tests.strategies import between_costs, generators


def demand_of(X, k, capacity, demand=None, **variant):
    variant = Variant("euclidean", siting=Siting(demand, capacity), **variant)
    chosen = plan(build_problem(X, k, variant, 0, Ranks()))
    return Demand(chosen, WorkingSet(chosen))


def knapsacks_of(demand, radius):
    sizes, rooms = demand.rounded_down
    incidence = demand.sites.incidence(demand.rows.points, radius)
    return Knapsacks(incidence, sizes, rooms[demand.sites.ids], True)


def finished(steps):
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


@settings(max_examples=20 * settings.default.max_examples)
@given(generators, st.booleans())
def test_the_flow_keeps_every_capacity_and_is_maximal_for_equal_rows(rng, are_equal):
    rows, sites = rng.integers(1, 600), rng.integers(1, rng.choice([6, 90]))
    within = rng.random((rows, sites)) < rng.uniform(0.5, 4) / sites
    sizes = np.ones(rows, int) if are_equal else rng.integers(0, 30, rows)
    rooms = rng.integers(0, 2 + 2 * sizes.sum() // sites, sites)
    flow = Flow.empty(Entries.of_matrix(within), sizes, np.ones(rows), rooms)
    flow.open[:] = site_masks(np.arange(sites), len(flow.open))
    serve(flow, np.arange(rows), flow.labels.copy(), UNSEEN)
    served = np.flatnonzero(flow.labels < sites)
    assert within[served, flow.labels[served]].all()
    assert (np.bincount(flow.labels[served], sizes[served], sites) <= rooms).all()
    if are_equal:
        places = sparse.csr_array(np.repeat(within, rooms, axis=1))
        assert len(served) == (sparse.csgraph.maximum_bipartite_matching(places) >= 0).sum()


@given(generators)
def test_the_site_pass_bounds_every_value_and_shrinking_keeps_the_bar(rng):
    X, people = rng.normal(size=(200, 2)), rng.choice([0, 1, 2, 7], 200) * 10_000
    demand = demand_of(X, 20, rng.choice([5, 40], 200) * 10_000, people)
    rows, prices, everyone = demand.rows.points, rng.integers(10**6, size=200), np.arange(200)
    radius = between_costs(rng, demand.problem.costs(rows, rows))

    def values(prices):
        return knapsacks_of(demand, radius).values(prices)[demand.sites.find(everyone)]

    expected, bar = values(prices), int(np.median(values(prices)))
    found = finished(site_values(demand, rows, demand.sizes, prices, radius, bar))
    assert (found >= expected - 2).all()
    assert np.array_equal(found[found > bar], expected[found > bar])
    pricing = Pricing(demand.problem, prices, np.ones(200, int), everyone, found)
    even, _ = finished(shrunk(demand, rows, pricing, radius, np.full(200, bar)))
    assert (values(even.prices) - 2 <= even.values).all() and even.values.max() <= bar


def lacks(demand, radius):
    climb = partial(
        raised, demand.problem, demand.sites.ids, knapsacks_of(demand, radius), (radius, 0)
    )
    return climb(np.ones(len(demand.sizes))).margin(radius), lacks_whole_centers(
        demand, demand.sites, radius, climb
    )


@given(generators, st.booleans())
def test_branching_on_whole_centers_refutes_only_what_cannot_be_met(rng, has_fixed):
    X, k = in_clumps(rng, 2, 4)[: rng.integers(7, 9)], 3
    keywords = {"capacity": 3, "fixed": [0][:has_fixed]}
    costs = oracle._costs(X, "euclidean", None, None)
    truth = {"costs": costs, "demand": np.ones(len(X)), "scale": 1, "is_own": True}
    best = optimum(k, keywords, truth)
    for radius in best * np.array([1 + 1e-9, 1.02, 1.2]):
        margin, is_lacking = lacks(demand_of(X, k, **keywords), radius)
        assert margin <= 0 and not is_lacking


def test_a_group_needs_whole_centers_though_an_outer_row_links_it():
    """Either group needs two centers, and only one row can cross."""
    X = np.array([*np.linspace(0, 0.1, 5), 1, *np.linspace(8.9, 9, 5), 8])[:, None]
    margin, is_lacking = lacks(demand_of(X, 3, 4), 7.5)
    assert margin <= 0 and is_lacking
