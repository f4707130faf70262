"""Branch and cut for set cover. It can pause and go on, and it writes its proof as it goes."""

from collections.abc import Generator, Iterator
from typing import TypeVar

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover import pivoting
from kcjax.setcover.incidence import Entries
from kcjax.setcover.node import PERTURBATION, CoverNode
from kcjax.setcover.splitting import WHOLE, candidates
from kcjax.setcover.zero_half import find_cuts
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Answer, Verdict, depth_first
from kcref.model.proof import MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array

T = TypeVar("T")
Working = Generator[int, None, T]
"""Yields the work that it does."""

PIVOTS_AT_ONCE, MOST_PIVOTS_PER_ROW = 100, 50
OVERSHOOT = 0.03
"""A bound that passes k by this much still does so with coarse weights, which store smaller."""
SCALES = (2**4, 2**7, 2**10, 2**13, 2**17, 2**22)
NODE_WORK = 400_000


class BranchAndCut:
    """Can k of the sets `lists`, none inside another, cover all but `spare` of the elements?

    The proof of a refutation has the steps, and leaves the sets to the caller.
    """

    def __init__(self, lists: Entries, k: int, spare: int) -> None:
        self._lists = lists
        self._k = k
        self._spare = spare
        self._passing = k * (1 + PERTURBATION) + 1e-4
        self._random = np.random.default_rng(0)
        self._steps: list[Inference] = []
        self._answer, self._numbers, self._search = Answer(Verdict.UNKNOWN), 0, self._depth_first()
        self.nodes = 0
        self.progress = 0.0
        """The share of the tree that is done, if the two children of a node were alike."""
        self.root_gap = float(k)
        """How many sets the root's bound falls short of k: a sign of how hard a proof will be."""

    def run(self, budget: int, cancel: Array) -> Answer:
        """Search on, for about `budget` more work."""
        for work in self._search:
            spend(0.7 * work)
            if (budget := budget - 2 * work) <= 0 or cancel[0]:
                break
        return self._answer

    def _depth_first(self) -> Iterator[int]:
        waiting = [(CoverNode(self._lists, self._spare), 0)]
        while waiting:
            node, depth = waiting.pop()
            self.nodes += 1
            children = yield from self._expand(node, depth)
            if self._answer.verdict is Verdict.COVERED:
                return
            waiting += [(child, depth + 1) for child in reversed(children)]
            self.progress += 0 if children else 0.5**depth
        proof = Proof(0.0, np.arange(self._lists.n_keys), tuple(self._steps))
        self._answer = Answer(
            Verdict.REFUTED, proof=proof if self._numbers <= MOST_NUMBERS else None
        )

    def _expand(self, node: CoverNode, depth: int) -> Working[list[CoverNode]]:
        t = tuning()
        before = -np.inf
        restarts = 0
        is_plain = self._k < t.few_centers and self.nodes < t.quick_nodes
        rounds = 0 if is_plain or not t.cuts else 1 if depth else t.root_cut_rounds
        while True:
            is_solved = yield from self._solve(node)
            yield NODE_WORK
            if not depth:
                self.root_gap = self._k - node.bound
            if node.bound > self._passing and self._close(node):
                return []
            if self._is_cover(node):
                return []
            node = self._fixed(node)
            node.shed()
            gain = node.bound - before
            before = node.bound
            if is_solved and rounds and gain >= t.least_cut_gain * (self._k - node.bound):
                cuts, work = find_cuts(node, t.cuts, self._random)
                yield work
                for cut in cuts:
                    self._note(Rule.CUT, node.names[cut.rows], np.ones(len(cut.rows)), 2)
                if cuts:
                    rows, needs = (np.array([cut[part] for cut in cuts]) for part in (1, 2))
                    node = node.with_rows(rows, needs, are_cuts=True)
                    rounds = rounds - 1
                    continue
            if is_solved and (groups := candidates(node, 1 if is_plain else t.tried_splits)):
                return (yield from self._split(node, groups))
            if restarts:
                return self._enumerate(node)
            node.restart()
            restarts += 1

    def _solve(self, node: CoverNode) -> Working[bool]:
        """Whether the LP was solved, and not passed or given up."""
        for _ in range(2 + MOST_PIVOTS_PER_ROW * len(node.names) // PIVOTS_AT_ONCE):
            code, work = node.improve(self._passing + OVERSHOOT, PIVOTS_AT_ONCE)
            yield work
            if code in (pivoting.SOLVED, pivoting.PASSED):
                return code == pivoting.SOLVED
        return False

    def _split(self, node: CoverNode, groups: list[Array]) -> Working[list[CoverNode]]:
        """Strong branching: try a few pivots in both children of each split."""
        best = (-1.0, groups[0], [node])
        enough = self._passing + OVERSHOOT
        for group in groups:
            holders = node.holding(group)
            children = [
                node.with_rows(holders[None], np.ones(1, int), False),
                node.without(holders),
            ]
            for child in children:
                _, work = child.improve(enough, tuning().trial_pivots)
                yield work + 2 * child.basis.inverse.size + NODE_WORK // 4
            gains = [min(child.bound, enough) - node.bound + 1e-4 for child in children]
            if (score := gains[0] * gains[1]) > best[0]:
                best = score, group, children
            if min(child.bound for child in children) > self._passing:
                break
        self._note(Rule.SPLIT, best[1])
        return best[2]

    def _weighed(self, node: CoverNode, scale: int) -> tuple[Array, Array, Array, int, int]:
        """Whole dual weights: their rows, themselves, the loads, the heaviest and the total."""
        duals = np.nan_to_num(node.duals)
        p = node.program
        weights = np.rint(duals * (scale / max(1.0, duals.max()))) * (node.names >= 0)
        rows = np.flatnonzero(weights > 0)
        weights = weights[rows].astype(np.int64)
        loads = node.loads(rows, weights) * p.is_live
        is_set = node.columns < node.n_sets
        skipped = np.sort(loads[~is_set])[::-1][: self._spare].sum()
        total = int(weights @ p.needs[rows] - skipped)
        return rows, weights, loads, int(loads.max(where=is_set, initial=0)), total

    def _close(self, node: CoverNode) -> bool:
        # Rounding adds to the heaviest load, which counts k times.
        least = self._k / (node.bound - self._k) / 4
        for scale in [scale for scale in SCALES if scale >= least] or SCALES[-1:]:
            rows, weights, _, heaviest, total = self._weighed(node, scale)
            if total > self._k * heaviest:
                self._note(Rule.WEIGH, node.names[rows], weights)
                return True
        return False

    def _fixed(self, node: CoverNode) -> CoverNode:
        """Without the sets that are too light to be part of a cover, if they are many."""
        is_live = node.program.is_live & (node.columns < node.n_sets)
        is_too_costly = node.basis.prices[: len(is_live)] > self._k - node.bound + 0.01
        if np.count_nonzero(is_too_costly & is_live) < tuning().worth_fixing * is_live.sum():
            return node
        scale = next((scale for scale in SCALES if scale >= 100 * self._k), SCALES[-1])
        rows, weights, loads, heaviest, total = self._weighed(node, scale)
        is_light = is_live & (loads + (self._k - 1) * heaviest < total)
        if total > self._k * heaviest or not is_light.any():
            return node
        self._note(Rule.WEIGH, node.names[rows], weights)
        return node.without(is_light)

    def _is_cover(self, node: CoverNode) -> bool:
        used = node.columns[(node.amounts > WHOLE) & (node.columns < node.n_sets)]
        if len(used) > self._k:
            return False
        if node.n_witnesses - len(np.unique(self._lists.select(used).keys)) <= self._spare:
            self._answer = Answer(Verdict.COVERED, tuple(used.tolist()))
        return self._answer.verdict is Verdict.COVERED

    def _enumerate(self, node: CoverNode) -> list[CoverNode]:
        """Should rounding ever defeat the LP, the plain search settles the node."""
        live = node.columns[node.program.is_live & (node.columns < node.n_sets)]
        answer = depth_first(self._lists.matrix(), self._k, self._spare, among=live)
        if answer.verdict is Verdict.COVERED:
            self._answer = answer
        self._numbers += 0 if answer.proof else MOST_NUMBERS + 1
        for step in answer.proof.steps if answer.proof else ():
            self._note(*step)
        return []

    def _note(self, rule: Rule, rows: Array, weights: Array | None = None, number: int = 0) -> None:
        step = Inference.of(rule, rows, weights, number)
        self._numbers += step.size
        self._steps.append(step)
        if self._numbers > MOST_NUMBERS:
            self._steps.clear()
