"""Budgets and quotas against brute force, alone and with each other variant."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.tuning import overridden
from kcref.model.tolerance import relative_gap
from property_tests import oracle
from property_tests.siting.test_siting import AS_IF_LARGE, QUICK, cost, row_costs, sitings
from property_tests.strategies import generators

few = settings(max_examples=settings.default.max_examples // 2)
KINDS = ["plain", "outliers", "coverage", "neighbors", "capacity"]
RULES = ("opening_cost", "budget", "groups", "quotas")


@pytest.fixture(params=["kcref", "kcjax", "as if large"])
def package(request):
    changes = {"tiny_centers": 0} | (AS_IF_LARGE if "large" in request.param else QUICK)
    with overridden(**changes):
        yield kcref if request.param == "kcref" else kcjax


def drawn_rules(rng, count, k):
    rules, kind = {}, rng.integers(3)
    if kind != 0:
        costs = rng.choice([rng.integers(6, size=count) / 10, rng.random(count)])
        rules |= {"opening_cost": costs, "budget": float(costs[rng.permutation(count)[:k]].sum())}
    if kind != 1:
        groups = rng.choice(["a", "b", "c"], count)
        least = {label: int(rng.random() < 0.3) for label in sorted(set(groups.tolist()))}
        quotas = {label: (n, n + int(rng.integers(4))) for label, n in least.items()}
        rules |= {"groups": groups, "quotas": quotas}
    return rules


def allowed(sizes, count, keywords):
    choices = itertools.chain(*(itertools.combinations(range(count), size) for size in sizes))
    for choice in map(list, choices):
        is_kept = set(keywords.get("fixed", ())) <= set(choice)
        if "budget" in keywords:
            is_kept &= keywords["opening_cost"][choice].sum() <= keywords["budget"] * (1 + 1e-14)
        for label, (least, most) in keywords.get("quotas", {}).items():
            is_kept &= least <= (keywords["groups"][choice] == label).sum() <= most
        if is_kept:
            yield choice


def proved(X, result, keywords):
    given = {
        name: keywords.get(name) for name in ("sites", "weights", "demand", "capacity", *RULES)
    }
    return kcref.verify(X, kcref.Result.from_dict(result.to_dict()), **given)


@pytest.mark.parametrize("kind", KINDS)
@few
@given(st.data(), generators)
def test_the_least_radius_under_rules(package, kind, data, rng):
    X, k, keywords, truth = data.draw(sitings(kind))
    count = truth["costs"].shape[1]
    keywords |= drawn_rules(rng, count, k)
    choices = list(allowed(range(1, k + 1) if "budget" in keywords else [k], count, keywords))
    best = min((cost(choice, keywords, **truth) for choice in choices), default=np.inf)
    if best == np.inf:
        with pytest.raises(ValueError):
            package.solve(X, k, **keywords)
        return
    result = package.solve(X, k, tie_break="mean", **keywords)
    assert (result.status, result.objective) == ("optimal", oracle.close(best, keywords["metric"]))
    assert result.center_indices.tolist() in choices
    bound = proved(X, result, keywords)
    assert bound == pytest.approx(result.lower_bound)


@pytest.mark.parametrize("kind", ["plain", "outliers", "capacity"])
@few
@given(st.data(), generators)
def test_the_cheapest_cover_under_rules(package, kind, data, rng):
    X, k, keywords, truth = data.draw(
        sitings(kind).filter(lambda drawn: drawn[3]["costs"].shape[1] < 8)
    )
    costs = truth["costs"]
    count = costs.shape[1]
    keywords |= drawn_rules(rng, count, k + 1)
    if rng.random() < 0.6:
        keywords.pop("budget", None)
    limit = 1.003 * np.median(costs[np.isfinite(costs)]) + 1e-5 if np.isfinite(costs).any() else 1
    prices = keywords.get("opening_cost", np.ones(count))
    choices = allowed(range(1, count + 1), count, keywords)
    covers = (
        c
        for c in sorted(choices, key=lambda c: prices[c].sum())
        if cost(c, keywords, **truth) <= limit
    )
    radius = limit ** (0.5 if keywords["metric"] == "sqeuclidean" else 1)
    if (best := next(covers, None)) is None:
        with pytest.raises(ValueError):
            package.min_centers(X, radius, **keywords)
        return
    result = package.min_centers(X, radius, **keywords)
    assert (result.status, result.objective) == ("optimal", pytest.approx(prices[best].sum()))
    bound = proved(X, result, keywords)
    assert bound == pytest.approx(result.lower_bound)


@few
@given(sitings("plain"), generators)
def test_the_most_demand_under_rules(package, siting, rng):
    X, k, keywords, truth = siting
    costs, demand = truth["costs"], truth["demand"]
    keywords |= drawn_rules(rng, costs.shape[1], k) | {"demand": demand}
    limit = 1.003 * np.median(costs[np.isfinite(costs)]) + 1e-5 if np.isfinite(costs).any() else 1
    choices = list(
        allowed(range(1, k + 1) if "budget" in keywords else [k], costs.shape[1], keywords)
    )
    radius = limit ** (0.5 if keywords["metric"] == "sqeuclidean" else 1)
    if not choices:
        with pytest.raises(ValueError, match=r"budget|quotas"):
            package.max_coverage(X, k, radius, **keywords)
        return
    result = package.max_coverage(X, k, radius, **keywords)
    best = max(demand[row_costs(choice, keywords, **truth)[0] <= limit].sum() for choice in choices)
    assert (result.objective, result.upper_bound, proved(X, result, keywords)) == (best,) * 3


@given(generators)
def test_no_forged_bound_or_plan_passes(rng):
    X, costs = rng.random((12, 2)), rng.integers(1, 9, 12)
    rules = {"opening_cost": costs, "budget": 12, "groups": np.arange(12) % 2, "quotas": 2}
    best, poor = kcref.solve(X, 3, **rules), kcref.solve(X, 3, node_limit=0, **rules)
    forged = [replace(best, budget=float(costs[best.center_indices].sum() - 1))]
    forged.append(replace(best, quotas={0: (0, 0), 1: (0, 0)}))
    forged.append(replace(best, center_limit=None))
    if relative_gap(best.objective, poor.objective):
        claims = {"lower_bound": poor.objective, "gap": 0.0, "status": "optimal", "history": ()}
        forged.append(replace(poor, **claims))
        forged += (
            [replace(poor, **claims, proof=replace(best.proof, bound=poor.objective))]
            if best.proof
            else []
        )
    for result in forged:
        with pytest.raises(kcref.CertificateError):
            kcref.verify(X, result)


@given(generators, st.booleans())
def test_greedy_keeps_quotas_and_both_packages_pick_alike(rng, has_sites):
    X, groups = rng.random((60, 3)), rng.permutation(60) % 3
    keywords = {"groups": groups, "quotas": {0: (4, 4), 1: 1, 2: (1, 9)}, "starts": 1}
    keywords |= {"sites": X + 0.1} if has_sites else {}
    plain, fast = (package.farthest_first(X, 8, **keywords) for package in (kcref, kcjax))
    assert plain.order.tolist() == fast.order.tolist()
    assert np.bincount(groups[plain.order], minlength=3).tolist() in ([4, 1, 3], [4, 0, 4])
    kcref.verify(X, fast)
