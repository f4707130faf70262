"""However a proof or the claim beside it is changed, a false claim is never confirmed."""

import base64
import json
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import block_diag

import kcjax
import kcref
from kcjax.setcover.exact import ExactSearch
from kcjax.setcover.incidence import Entries
from kcjax.setcover.reduction import reduce_question
from kcjax.tuning import overridden
from kcref.check.replay import Unproved, replay
from kcref.formulations.cover.set_cover import depth_first
from kcref.model import proof as proofs
from kcref.model.cover import Cover
from kcref.model.proof import GROUP_RULES, Inference, Rule
from property_tests import oracle
from property_tests.strategies import generators, variants

many = settings(max_examples=10 * settings.default.max_examples)
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    7,
    1.5,
    2**31,
    10**400,
    "",
    "cut",
    [],
    {},
    [[]],
    [-1],
    [0, 0],
    [2**40],
]


@cache
def refutations():
    """(proof, k, spare), where k + 1 sets do suffice. Between them they use every rule of sets."""
    found, rng = [], np.random.default_rng(0)
    for number in range(16):
        with overridden(few_centers=99 * (number % 2)):
            covers = block_diag(rng.random((40, 30)) < 0.17, ~np.eye(3, dtype=bool), [[True]]) > 0
            covers, spare, proof = covers[:, covers.any(axis=0)], 2 * (number % 3 == 0), None
            for k in range(1, 30):
                cover = Cover.plain(covers.shape[1], k, spare)
                reduced = reduce_question(Entries.of_matrix(covers.T), cover)
                answer = ExactSearch(reduced).run(99, np.zeros(1, int))
                answer = depth_first(covers, cover) if number > 13 else answer
                if not answer.proof:
                    break
                proof = answer.proof
            found.append((proof, k - 1, spare))
    rules = {step.rule for proof, _, _ in found for step in proof.steps}
    assert rules == set(Rule) - {Rule.PICK} - set(GROUP_RULES)
    return found


def changed(rng, steps):
    steps, at = list(steps), rng.integers(len(steps))
    rule, items, values, number = steps[at]
    noise = [
        own + (rng.random(len(own)) < 0.3) * rng.integers(-2, 3, len(own))
        for own in (items, values)
    ]
    steps[at : at + 1] = [
        [],
        [steps[at]] * 2,
        [steps[rng.integers(len(steps))], steps[at]],
        [Inference.of(list(Rule)[rng.integers(len(Rule))], items, values, number)],
        [Inference.of(rule, noise[0], values, number)],
        [Inference.of(rule, items, noise[1], number)],
        [Inference.of(rule, items[1:], values[1:], number)],
        [Inference.of(rule, items, values, number + int(rng.choice([-2, -1, 1])))],
    ][rng.integers(8)]
    return steps or [Inference.of(Rule.TAKE, [0])]


@many
@given(generators)
def test_no_steps_refute_what_can_be_covered(rng):
    proof, k, spare = refutations()[rng.integers(len(refutations()))]
    needs, steps = np.ones(len(proof.witnesses), bool), proof.steps
    replay(proof.sets, needs, k, spare, steps)
    for _ in range(rng.integers(4)):
        steps = changed(rng, steps)
    # Closing the open branches with the best leaves at hand must not help either.
    leaves = [own for own in steps if own.rule is Rule.WEIGH]
    for ending in ([], leaves[-1:], leaves):
        with pytest.raises(Unproved):
            replay(proof.sets, needs, k + 1, spare, [*steps, *ending])


@settings(max_examples=3 * settings.default.max_examples)
@given(variants(), generators)
def test_a_confirmed_claim_is_true(variant, rng):
    X, k, keywords = variant
    if (
        np.isinf(oracle.optimum(X, k, **keywords))
        or not (result := kcref.solve(X, k, method="cover", **keywords)).proof
    ):
        return
    bound, proof = result.lower_bound * rng.choice([1.001, 1.3, 3]) + 1e-7, result.proof
    sets = proof.sets
    if sets is not None:
        sets = [sets, sets[1:], sets & (rng.random(sets.shape) < 0.7), sets[:, 1:]][rng.integers(4)]
    witnesses = (
        rng.permutation(len(X))[: len(proof.witnesses)] if rng.random() < 0.3 else proof.witnesses
    )
    steps = changed(rng, proof.steps) if rng.random() < 0.5 else proof.steps
    with pytest.raises(kcref.CertificateError):
        kcref.verify(X, replace(result, proof=proofs.Proof(bound, witnesses, steps, sets)))
    # Freeing the fixed centers claims more, and is confirmed only where it is true too.
    with suppress(kcref.CertificateError):
        kcref.verify(X, replace(result, fixed=[]))
        free = oracle.optimum(X, k, **keywords | {"fixed": None})
        assert free == oracle.close(result.lower_bound, keywords["metric"])


X = np.random.default_rng(2).random((60, 2))


@cache
def stored():
    return json.dumps(kcjax.solve(X, 7).to_dict())


@many
@given(generators)
def test_the_parser_refuses_or_reads(rng):
    result = json.loads(stored())
    part, key = result, "proof"
    while isinstance(part[key], dict | list) and part[key] and rng.random() < 0.85:
        part = part[key]
        key = rng.choice(list(part)).item() if isinstance(part, dict) else rng.integers(len(part))
    part[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
    if rng.random() < 0.2:
        packed = bytearray(zlib.compress(json.dumps(result["proof"]).encode()))
        packed[rng.integers(len(packed))] ^= rng.choice([0, 1])
        result["proof"] = {
            "bound": result["lower_bound"],
            "packed": base64.b64encode(packed).decode(),
        }
    try:
        loaded = kcref.Result.from_dict(result)
    except ValueError as error:
        assert "saved result" in str(error)
        return
    with suppress(kcref.CertificateError):
        kcref.verify(X, loaded)
        assert not loaded.proof or loaded.proof.bound <= json.loads(stored())["objective"]


def test_a_long_proof_is_packed(monkeypatch):
    monkeypatch.setattr(proofs, "READABLE_CHARACTERS", 0)
    packed = kcref.Result.from_dict(json.loads(stored())).to_dict()
    assert set(packed["proof"]) == {"bound", "packed"}
    kcref.verify(X, kcref.Result.from_dict(packed))


def test_circular_deep_and_oversized_proofs_are_refused():
    result, circle = json.loads(stored()), []
    circle.append(circle)
    bombs = [base64.b64encode(zlib.compress(own * 2**24)).decode() for own in (b" ", b"[")]
    for changes, cause in [
        ({"steps": circle}, "damaged"),
        ({"sets": [[]] * 2**15, "witnesses": list(range(2**14))}, "too large"),
        *(({"packed": own}, "too large") for own in bombs),
    ]:
        with pytest.raises(ValueError, match=cause):
            kcref.Result.from_dict(result | {"proof": result["proof"] | changes})
    count = len(result["proof"]["witnesses"])
    result["proof"]["steps"].insert(0, ["cut", [count], [1], 2])
    with pytest.raises(kcref.CertificateError, match="names no row"):
        kcref.verify(X, kcref.Result.from_dict(result))


def test_a_proof_too_long_to_keep_leaves_the_last_that_was_kept(monkeypatch):
    monkeypatch.setattr("kcref.formulations.cover.set_cover.MOST_NUMBERS", 0)
    result = kcref.solve(X[:25], 3, method="cover")
    assert 0 < result.proof.bound < result.lower_bound
    kcref.verify(X[:25], result)
    with pytest.raises(kcref.CertificateError, match="do not prove"):
        kcref.verify(X[:25], replace(result, witnesses=result.witnesses[:2]))
