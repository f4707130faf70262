"""Every mixture of needs, worths and limits, on every path of the engine, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.tuning import overridden
from kcref.model.proof import Inference, Rule
from property_tests import oracle
from property_tests.siting.test_rules import RULES, allowed, drawn_rules
from property_tests.siting.test_siting import cost, row_costs, sitings
from property_tests.strategies import generators, tunings

KINDS = ["plain", "outliers", "coverage", "neighbors", "neighbors coverage", "neighbors outliers"]
NOT_HELD = {"held_rows": 0, "held_screened_rows": 0, "held_sites": 0, "held_map_sites": 0}
NOT_HELD |= {"sampled_sites": 2, "net_sites": 1, "resident_values": 0}
more = settings(max_examples=3 * settings.default.max_examples)


@st.composite
def mixtures(draw, kinds=KINDS):
    """(X, k, keywords, truth, choices): the last are all the sets of centers that are allowed."""
    (X, k, keywords, truth), rng = draw(sitings(draw(st.sampled_from(kinds)))), draw(generators)
    count = truth["costs"].shape[1]
    keywords |= drawn_rules(rng, count, k) if rng.random() < 0.7 else {}
    sizes = range(1, k + 1) if "budget" in keywords else [k]
    return X, k, keywords, truth, list(allowed(sizes, count, keywords))


def least_cost(keywords, truth, choices):
    return min((cost(choice, keywords, **truth) for choice in choices), default=np.inf)


def followed(X, result, keywords):
    """The bound that the proof shows, with no search."""
    given = {name: keywords.get(name) for name in ("sites", "weights", "demand", *RULES)}
    result = kcref.Result.from_dict(result.to_dict())
    return kcref.verify(X, result, partial=True, time_limit=0, **given)


@pytest.mark.parametrize("storage", [{}, NOT_HELD], ids=["held", "passes"])
@more
@given(mixtures(), tunings(tiny_centers=0))
def test_the_least_radius_is_exact_and_wholly_proved(tiny_samples, storage, mixture, changes):
    X, k, keywords, truth, choices = mixture
    with overridden(**changes | storage):
        if np.isinf(best := least_cost(keywords, truth, choices)):
            with pytest.raises(ValueError):
                kcjax.solve(X, k, **keywords)
            return
        result = kcjax.solve(X, k, tie_break="none", **keywords)
    assert (result.status, result.objective) == ("optimal", oracle.close(best, keywords["metric"]))
    assert result.center_indices.tolist() in choices
    assert all(own.lower_bound <= result.objective for own in result.history)
    assert followed(X, result, keywords) in (None, pytest.approx(result.lower_bound))


@pytest.mark.parametrize("storage", [{}, NOT_HELD], ids=["held", "passes"])
@given(mixtures(["max_coverage", "max_coverage neighbors"]), tunings(tiny_centers=0), generators)
def test_the_most_demand_is_exact_and_wholly_proved(tiny_samples, storage, mixture, changes, rng):
    X, k, keywords, truth, choices = mixture
    assume(choices)
    limit = rng.choice([1, *truth["costs"][np.isfinite(truth["costs"])]]) * 1.001 + 1e-6
    radius = limit ** (0.5 if keywords["metric"] == "sqeuclidean" else 1)
    served = (row_costs(choice, keywords, **truth)[0] <= limit for choice in choices)
    best = oracle.close(max(own @ truth["demand"] for own in served) * truth["scale"])
    with overridden(**changes | storage):
        result = kcjax.max_coverage(X, k, radius, **keywords)
    assert (result.objective, result.upper_bound, followed(X, result, keywords)) == (best,) * 3


@settings(max_examples=10 * settings.default.max_examples)
@given(mixtures(), generators, st.sampled_from([kcref, kcjax]))
def test_no_forged_tree_proves_more_than_the_optimum(mixture, rng, package):
    X, k, keywords, truth, choices = mixture
    assume(np.isfinite(best := least_cost(keywords, truth, choices)))
    with overridden(tiny_centers=0):
        result = package.solve(X, k, tie_break="none", **keywords)
    assume(proof := result.proof)
    steps, sets, sites = list(proof.steps), proof.sets, proof.sites
    if sites is not None:
        kept = rng.random(len(sites)) < rng.choice([1, 1, 0.7])
        sets, sites = (sets & (rng.random(sets.shape) < rng.choice([1, 1, 0.8])))[kept], sites[kept]
    step = Inference.of(
        [*Rule][rng.integers(len(Rule))], rng.integers(len(proof.witnesses), size=1), [1]
    )
    steps = [steps, steps[1:], steps[:-1], [step, *steps], [step, *steps, *steps]][rng.integers(5)]
    forged = replace(proof, bound=best * 1.001 + 1e-6, steps=tuple(steps), sets=sets, sites=sites)
    with pytest.raises((kcref.CertificateError, ValueError)):
        followed(X, replace(result, proof=forged), keywords)
