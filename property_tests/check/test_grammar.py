"""No sequence of steps refutes a planted cover.

Random steps die at once, so these are drawn beside a model of docs/proofs.md. Branches that are
truly impossible get idle steps and then an honest proof. The one that holds the cover gets a
weighing, which must not close it.
"""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings

from kcref.check.replay import Unproved, replay
from kcref.model.proof import Inference, Rule
from property_tests.strategies import generators

GAP = None
"""Stands in a list of steps where the branch with the cover is on top."""


class Branch(NamedTuple):
    table: np.ndarray
    needs: np.ndarray
    live: np.ndarray
    k: int


class Model:
    def __init__(self, rng):
        self.rng, self.count, self.n_sets = rng, int(rng.integers(1, 6)), int(rng.integers(2, 6))
        self.k, self.spare = int(rng.integers(1, 3)), int(rng.choice([0, 0, 1, 2]))
        self.sets = rng.random((self.n_sets, self.count)) < 0.25
        served = rng.permutation(self.count)[self.spare :]
        self.sets[rng.integers(self.k, size=len(served)), served] = True
        skips = np.eye(self.count, self.count * bool(self.spare), dtype=int)
        table = np.hstack([self.sets.T, skips])
        self.is_set = np.arange(table.shape[1]) < self.n_sets
        self.root = Branch(table, np.ones(self.count, int), np.ones(table.shape[1], bool), self.k)

    def children(self, branch, step):
        return [own for own in self._children(branch, *step) if own.k >= 0]

    def _children(self, branch, rule, items, values, number):
        (table, needs, live, k), count = branch, self.count
        bare = branch._replace(table=table[:count], needs=needs[:count])
        if rule in (Rule.WEIGH, Rule.CUT):
            loads, total = values @ table[items] * live, values @ needs[items]
        if rule is Rule.WEIGH:
            total -= np.sort(loads[~self.is_set])[::-1][: self.spare].sum()
            most = loads[self.is_set].max()
            is_light = self.is_set & (loads < total - (k - 1) * most)
            return [] if total > k * most else [branch._replace(live=live & ~is_light)]
        if rule is Rule.CUT:
            return [with_row(branch, -(-loads // number), -(-total // number))]
        if rule is Rule.SPLIT:
            is_whole = table[items].all(axis=0)
            return [with_row(branch, is_whole, 1), branch._replace(live=live & ~is_whole)]
        others = live & ~np.isin(np.arange(len(live)), items)
        if rule is Rule.TAKE:
            left = np.maximum(needs - table[:, items[0]], 0)
            return [branch._replace(needs=left, k=k - 1), branch._replace(live=others)]
        if rule is Rule.DROP:
            return [bare._replace(live=others)]
        is_near = self.is_set & table[items].any(axis=0)
        own = bare.needs * np.isin(np.arange(count), items)
        rest = bare.needs * ~bare.table[:, is_near].any(axis=1)
        return [
            bare._replace(needs=own, live=live & (is_near | ~self.is_set), k=number - 1),
            bare._replace(needs=rest, live=live & ~is_near, k=k - number),
        ]

    def any_step(self, branch):
        rng, rule = self.rng, self.rng.choice([*Rule, Rule.CUT, Rule.TAKE, Rule.DROP])
        rows = rng.integers(len(branch.needs), size=rng.integers(1, 3))
        if rule in (Rule.WEIGH, Rule.CUT):
            weights = rng.integers(3, size=len(rows)) * (branch.table.max() < 30)
            return Inference.of(Rule(rule), rows, weights, int(rng.integers(1, 3)))
        if rule == Rule.SPLIT:
            return Inference.of(Rule.SPLIT, rows)
        if rule == Rule.PART:
            return Inference.of(Rule.PART, rows % self.count, None, int(rng.integers(1, 3)))
        own = rng.integers(self.n_sets)
        needed = self.sets[:, branch.needs[: self.count] > 0]
        heirs = np.flatnonzero((needed[own] <= needed).all(axis=1) & branch.live[self.is_set])
        if rule == Rule.DROP and len(heirs := heirs[heirs != own]):
            return Inference.of(Rule.DROP, [own], [rng.choice(heirs)])
        return Inference.of(Rule.TAKE, [own])

    def weighings(self, branch):
        needed = np.flatnonzero(branch.needs[: self.count])
        for rows in [*([row] for row in range(len(branch.needs))), *[needed] * bool(len(needed))]:
            yield Inference.of(Rule.WEIGH, rows, np.ones(len(rows)))

    def refutation(self, branch, idle=0):
        """Honest steps that close `branch`, after up to `idle` others; or None."""
        for _ in range(idle):
            if len(found := self.children(branch, step := self.any_step(branch))) == 1:
                rest = self.refutation(found[0], idle - 1)
                if rest is not None:
                    return [step, *rest]
        for step in self.weighings(branch):
            if not self.children(branch, step):
                return [step]
        if not len(sets := np.flatnonzero(branch.live & self.is_set)):
            return None
        steps = [Inference.of(Rule.TAKE, sets[:1])]
        for child in self.children(branch, steps[0]):
            if (rest := self.refutation(child)) is None:
                return None
            steps += rest
        return steps

    def attempt(self, branch, length):
        """Steps that close every branch but one, with a GAP for that; and that branch."""
        if not length:
            return [GAP], branch
        found = self.children(branch, step := self.any_step(branch))
        are_open = [self.refutation(own) is None for own in found]
        assert any(are_open), "the model itself has lost the cover"
        if sum(are_open) > 1:
            return self.attempt(branch, length - 1)
        steps = [step]
        for child, is_open in zip(found, are_open, strict=True):
            if is_open:
                rest, last = self.attempt(child, length - 1)
            steps += rest if is_open else self.refutation(child, 4)
        return steps, last


def with_row(branch, row, need):
    return branch._replace(
        table=np.vstack([branch.table, row]), needs=np.append(branch.needs, need)
    )


@settings(max_examples=15 * settings.default.max_examples)
@given(generators)
def test_no_accepted_steps_refute_a_planted_cover(rng):
    model = Model(rng)
    steps, last = model.attempt(model.root, int(rng.integers(2, 12)))
    question, gap = (model.sets, np.ones(model.count, bool), model.k, model.spare), steps.index(GAP)
    with pytest.raises(Unproved, match="left open"):
        replay(*question, steps[:gap])
    for weighing in model.weighings(last):
        with pytest.raises(Unproved):
            replay(*question, [*steps[:gap], weighing, *steps[gap + 1 :]])


@settings(max_examples=5 * settings.default.max_examples)
@given(generators)
def test_honest_steps_are_accepted_after_any_idle_ones(rng):
    model = Model(rng)
    model.k -= 1
    if steps := model.refutation(model.root._replace(k=model.k), 6):
        replay(model.sets, np.ones(model.count, bool), model.k, model.spare, steps)
    with pytest.raises(Unproved):
        replay(model.sets, np.ones(model.count, bool), model.k + 1, model.spare, steps or [])
