"""A network against the matrix of all its shortest paths, for each variant."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.spaces.dijkstra import fast_dijkstra
from kcref.distances.network import Adjacency
from kcref.distances.shortest_paths import dijkstra
from property_tests.strategies import generators

few = settings(max_examples=settings.default.max_examples // 4)
VARIANTS = {
    "plain": lambda rng, n: {},
    "fixed and weights": lambda rng, n: {"fixed": [1], "weights": rng.choice([0, 0.5, 3], n)},
    "outliers": lambda rng, n: {"outliers": 2},
    "capacity": lambda rng, n: {"capacity": n, "demand": rng.integers(1, 3, n)},
    "backup": lambda rng, n: {"neighbors": 2},
    "coverage": lambda rng, n: {"coverage": 0.7, "demand": rng.integers(1, 9, n)},
    "budget": lambda rng, n: {"opening_cost": rng.integers(1, 5, n), "budget": 7},
}


def graph(rng, n):
    """With parallel arcs, arcs of length 0, and often several components."""
    tails, heads = rng.integers(n, size=(2, rng.integers(2 * n, 5 * n)))
    lengths = rng.choice([rng.integers(4, size=len(tails)), rng.random(len(tails))])
    return kcref.Network([*tails, n - 1], [*heads, n - 1], [*lengths, 1])


def all_pairs(network):
    """Floyd and Warshall. Entry (row, site)."""
    table = np.where(np.eye(network.n_nodes), 0, np.inf)
    np.minimum.at(table, (network.heads, network.tails), network.lengths)
    for via in range(network.n_nodes):
        table = np.minimum(table, table[:, [via]] + table[via])
    return table


@given(generators)
def test_both_searches_find_the_first_nearest_source(rng):
    network = graph(rng, 30)
    arcs = Adjacency.of(network.tails, network.heads, network.lengths.round(), 30)
    sources, limit = rng.integers(30, size=4), rng.choice([1, np.inf])
    table = all_pairs(kcref.Network(network.tails, network.heads, network.lengths.round()))[
        :, sources
    ]
    near = np.flatnonzero((table.min(axis=1) <= limit) & np.isfinite(table.min(axis=1)))
    for search in (dijkstra, fast_dijkstra):
        found = sorted(zip(*search(arcs, sources, limit), strict=True))
        assert found == [(node, table[node].min(), table[node].argmin()) for node in near]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("task", ["solve", "min_centers", "max_coverage"])
@few
@given(generators, st.sampled_from([kcref, kcjax]))
def test_a_network_is_its_matrix(tune, variant, task, rng, package):
    tune(tiny_centers=0)
    n = 8 if variant == "capacity" else int(rng.integers(5, 14))
    network, keywords = graph(rng, n), VARIANTS[variant](rng, n)
    arguments = {"solve": [3], "min_centers": [1.3], "max_coverage": [3, 1.3]}[task]
    try:
        expected = getattr(kcref, task)(
            all_pairs(network), *arguments, metric="precomputed", **keywords
        )
    except ValueError:
        with pytest.raises(ValueError):
            getattr(package, task)(network, *arguments, **keywords)
        return
    result = getattr(package, task)(network, *arguments, **keywords)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(expected.objective, 1e-12),
    )
    arrays = {name: keywords.get(name) for name in ("weights", "demand", "opening_cost")}
    kcref.verify(network, kcref.Result.from_dict(result.to_dict()), **arrays)
    table = all_pairs(network)[:, result.center_indices]
    assert np.allclose(table[np.arange(n), result.predict(network)], table.min(axis=1))


@few
@given(generators, st.booleans())
def test_hundreds_of_nodes_and_a_sweep(rng, has_weights):
    ring = np.arange(200)
    tails, heads = (
        np.append(ring, rng.choice(ring, 200)),
        np.append(np.roll(ring, 1), rng.choice(ring, 200)),
    )
    network = kcref.Network(tails, heads, rng.random(400)).reversed()
    keywords = {"tie_break": "none"} | (
        {"weights": rng.choice([0, 1, 2], 200)} if has_weights else {}
    )
    with kcjax.tuning.overridden(tiny_centers=0, head_start=0, few_centers_head_start=0):
        results = kcjax.sweep(network, [4, 12], **keywords)
    expected = kcjax.sweep(all_pairs(network), [4, 12], metric="precomputed", **keywords)
    for result, other in zip(results, expected, strict=True):
        assert result.objective == pytest.approx(other.objective, 1e-12)
        kcref.verify(network, result)
