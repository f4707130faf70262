"""Centers anywhere against brute force, and the checker against false claims."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kcjax
import kcref
from kcjax.plan import plan
from kcjax.spaces.holding import hold
from kcjax.tuning import overridden
from kcref.check.costs import Instance
from kcref.check.free_centers import check_free_proof
from kcref.check.lower_bound import Claim
from kcref.formulations.anywhere import continuous
from kcref.formulations.anywhere.pool import Pool
from kcref.formulations.anywhere.questions import BallCover, Questions
from kcref.formulations.anywhere.relocation import Relocation
from kcref.formulations.anywhere.rims import has_rims, rim_sites
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.cover.set_cover import Verdict
from kcref.intake import validation
from kcref.intake.validation import Variant, build_problem
from kcref.model.points import Points
from kcref.model.proof import Inference, Proof, Rule
from kcref.model.ranks import Ranks
from property_tests.anywhere.partitions import least_radius
from property_tests.strategies import generators, tunings

SPACES = [*((metric, columns) for metric in ("euclidean", "chebyshev") for columns in range(1, 7))]
SPACES += [("sqeuclidean", 2), ("sqeuclidean", 4), ("haversine", 2)]
FLAT = [own for own in SPACES if own[1] <= 2]
KM, LIMIT = 2e-9, 500


def points_in(rng, rows, metric, columns):
    """Equal, collinear and cocircular rows; the poles, the date line, and the whole globe."""
    kind = rng.integers(5)
    if metric == "haversine":
        X = np.column_stack([rng.uniform(-90, 90, rows), rng.uniform(-180, 180, rows)])
        X = [X, np.round(X / 45) * 45, X / [20, 2] + [85.5, 0], X * [0, 1], X / 1e3][kind]
        return X + np.array([0, rng.choice([0, 180])])
    if kind == 0:
        return rng.integers(-2, 3, (rows, columns)).astype(float)
    if kind == 1:
        return rng.integers(-9, 9, (rows, 1)) * rng.normal(size=columns)
    if kind == 2:
        angles = rng.integers(12, size=(rows, 1)) * np.pi / 6
        return np.cos(angles - np.pi / 2 * np.arange(columns))
    return rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-2, 3) + rng.choice([0, 100])


@st.composite
def problems(draw, spaces=SPACES):
    rng, (metric, columns) = draw(generators), draw(st.sampled_from(spaces))
    X = points_in(rng, rows := int(rng.integers(3, 9)), metric, columns)
    k, keywords = int(rng.integers(1, 4)), {"metric": metric}
    if rng.random() < 0.3:
        keywords["fixed"] = rng.permutation(rows)[: rng.integers(1, k + 1)].tolist()
    if rng.random() < 0.3:
        keywords["outliers"] = int(rng.integers(1, 3))
    return X, k, keywords


def check(X, result, k, keywords):
    best, slack = least_radius(X, k, **keywords), KM * (keywords["metric"] == "haversine")
    power = 2 if keywords["metric"] == "sqeuclidean" else 1
    assert result.centers.shape == (k, X.shape[1])
    # No float lies between two adjacent ones, so there the gap cannot close.
    assert result.status == "optimal" or (result.status == "gap_reached" and result.radius < 1e-15)
    assert result.radius == pytest.approx(best, rel=1e-6, abs=slack + 1e-13)
    assert result.lower_bound ** (1 / power) <= best * (1 + 1e-12)
    assert kcref.verify(X, kcref.Result.from_dict(result.to_dict())) is None


@pytest.mark.parametrize("spaces", [SPACES, FLAT, SPACES[-1:]], ids=["any", "flat", "sphere"])
@given(data=st.data())
def test_both_packages_find_the_best_partition(spaces, data):
    X, k, keywords = data.draw(problems(spaces))
    check(X, kcref.solve(X, k, sites="anywhere", node_limit=LIMIT, **keywords), k, keywords)
    check(
        X,
        kcjax.solve(X, k, sites="anywhere", node_limit=LIMIT, method="cover", **keywords),
        k,
        keywords,
    )


@given(problems(), tunings(), st.sampled_from([kcref, kcjax]))
def test_every_line_of_work_is_exact_on_a_sample(problem, changes, package):
    X, k, keywords = problem
    with overridden(**changes), pytest.MonkeyPatch.context() as patch:
        patch.setattr(continuous, "HEAD_START", 0)
        patch.setattr(validation, "SAMPLE_ROWS", 2)
        check(X, package.solve(X, k, sites="anywhere", node_limit=LIMIT, **keywords), k, keywords)


@given(problems(), st.sampled_from([0.9, 1.0, 1.1]), st.sampled_from([0, 10**9]))
def test_the_fewest_centers(problem, share, head_start):
    X, k, keywords = problem
    radius, counts = least_radius(X, k, **keywords) * share, range(1, len(X) + 1)
    counts = counts[max(0, len(keywords.get("fixed", ())) - 1) :]
    slack = KM * (keywords["metric"] == "haversine") + 1e-13
    least, most = (
        next(own for own in counts if least_radius(X, own, **keywords) <= limit)
        for limit in (radius * (1 + 1e-7) + slack, radius)
    )
    for package in (kcref, kcjax):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(continuous, "HEAD_START", head_start)
            result = package.min_centers(
                X, radius, sites="anywhere", node_limit=LIMIT, method="cover", **keywords
            )
        assert result.status == "optimal"
        assert least <= len(result.centers) <= most
        assert kcref.verify(X, result) is None


@given(generators, st.sampled_from(FLAT))
def test_rim_sites_serve_all_that_any_point_does(rng, space):
    X, others = np.split(points_in(rng, 230, *space), [30])
    problem = build_problem(X, 1, Variant(space[0], "anywhere"), 0, Ranks())
    shapes, rows, weights = Shapes(problem), problem.load(), rng.integers(1, 9, 30)
    costs = problem.costs(rows, Points.of(np.arange(200), others)).T
    if has_rims(shapes, rows, cost := rng.choice(costs.ravel())):
        served = (costs <= cost)[(costs <= cost).any(axis=1)]
        bar = rng.choice(served @ weights) - 1
        sites = Points.join(*rim_sites(shapes, rows, cost, weights, bar))
        missed = problem.costs(rows, sites) > shapes.widened(cost, 3)
        assert (~(served[served @ weights > bar] @ missed)).any(axis=1).all()


def accepts(X, k, keywords, proof):
    variant = Variant(keywords["metric"], "anywhere")
    data = Instance.of(build_problem(X, 1, variant, 0, Ranks()))
    claim = Claim(k, np.array(keywords.get("fixed", ()), int), keywords.get("outliers", 0), None)
    try:
        check_free_proof(data, claim, proof)
    except kcref.CertificateError:
        return False
    return True


def forgeries(proof, rng):
    count, steps = len(proof.witnesses), list(proof.steps)
    yield proof
    yield Proof.packing(proof.witnesses, rng.integers(9, size=count))
    for _ in range(25):
        items = rng.integers(count, size=rng.integers(1, count + 1))
        at, rule = rng.integers(len(steps)), rng.choice([Rule.JOIN, Rule.SPREAD, Rule.APART])
        own = steps[at]
        new = [
            Inference.of(Rule(rule), items, rng.integers(3, size=len(items))),
            own._replace(values=own.values[1:]),
            own._replace(items=rng.integers(count, size=len(own.items))),
        ][rng.integers(3)]
        yield replace(proof, steps=[*steps[:at], new, *steps[at + rng.integers(1, 4) :]])
        if proof.sets is not None:
            sets = proof.sets & (rng.random(proof.sets.shape) < 0.6)
            yield replace(Proof.packing(proof.witnesses), sets=sets)


@given(problems(), generators)
def test_no_proof_passes_the_optimum(problem, rng):
    X, k, keywords = problem
    result = kcref.solve(X, k, sites="anywhere", node_limit=LIMIT, **keywords)
    if result.proof:
        assert accepts(X, k, keywords, result.proof)
        false = result.objective * (1 + 1e-11)
        for own in forgeries(result.proof, rng):
            assert not accepts(X, k, keywords, replace(own, bound=false))


def test_short_stretches_of_packing_starve_no_other_line(tune, tiny_working_set, monkeypatch):
    monkeypatch.setattr(continuous, "HEAD_START", 0)
    tune(least_stretch=9, most_stretch=2, level_steps=1)
    X = np.array([[-1, -1], [-2, -2], [-1, -1], [-1, 0], [-1, -2], [0, 2]], float)
    keywords = {"metric": "euclidean", "outliers": 1}
    result = kcjax.solve(X, 2, sites="anywhere", method="cover", **keywords)
    check(X, result, 2, keywords)
    assert result.statistics["phases"]["step: packing"]["count"] < 100


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev"])
def test_a_screen_tells_apart_free_centers_of_one_number(metric):
    X = np.random.default_rng(0).normal(size=(40, 70))
    problem = build_problem(X, 2, Variant(metric, "anywhere"), 0, Ranks())
    rows, shapes = problem.load(), Shapes(problem)
    space = hold(plan(problem), rows)
    for first in range(0, 40, 2):
        costs = problem.costs(rows, centers := shapes.with_fixed(rows[first : first + 2])).min(1)
        far = space.far(centers, floor := float(np.median(costs)))
        assert far.positions.tolist() == np.flatnonzero(costs > floor).tolist()


def test_wide_caps_do_not_creep_after_an_open_question(monkeypatch):
    X = np.array([[-60, -2], [-23, -29], [-7, 2], [-65, 69], [-9, -75], [10, 169], [73, -151.0]])
    ask, replies = Questions.ask, [BallCover(Verdict.UNKNOWN)]
    monkeypatch.setattr(Questions, "ask", lambda *own: replies.pop() if replies else ask(*own))
    keywords = {"metric": "haversine"}
    check(X, kcref.solve(X, 1, sites="anywhere", node_limit=LIMIT, **keywords), 1, keywords)


@given(generators, st.sampled_from([kcref, kcjax]), st.sampled_from([6, 4096]))
def test_a_tree_of_groups_goes_on_where_it_paused(rng, package, most):
    """Past the `most` witnesses that a tree takes, only the bounds need hold."""
    X = rng.normal(size=(9, 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kcref.formulations.anywhere.questions.TREE_WORK", 300)
        patch.setattr("kcref.formulations.anywhere.questions.MOST_GROUPED", most)
        keywords = {"metric": "euclidean", "method": "cover", "node_limit": 20 + most}
        result = package.solve(X, 3, sites="anywhere", **keywords)
    assert result.lower_bound <= least_radius(X, 3, "euclidean") * (1 + 1e-9)
    assert result.status == "optimal" or most < len(X)
    kcref.verify(X, result)


@pytest.mark.parametrize("metric", ["euclidean", "chebyshev", "haversine"])
def test_relocation_betters_farthest_first(metric):
    X = np.random.default_rng(0).uniform(0, 60, (300, 2))
    problem = build_problem(X, 8, Variant(metric, "anywhere"), 0, Ranks())
    shapes, greedy = Shapes(problem), kcref.farthest_first(X, 8, metric=metric)
    relocation = Relocation(shapes, Pool(problem), 0, bool)
    relocation.start(shapes.with_fixed(Points.of(greedy.center_indices, greedy.centers)), thrown=1)
    while not relocation.is_spent:
        relocation.step(0.0)
    assert (
        relocation.best.cost == problem.nearest_costs(problem.load(), relocation.best.centers).max()
    )
    assert relocation.best.cost < 0.95 * greedy.objective
