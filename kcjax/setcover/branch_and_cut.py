"""Branch and cut for set cover. It can pause and go on, and it writes its proof as it goes."""

from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover import pivoting
from kcjax.setcover.incidence import Entries
from kcjax.setcover.node import PERTURBATION, CoverNode
from kcjax.setcover.splitting import WHOLE, candidates
from kcjax.setcover.zero_half import find_cuts
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Answer, Verdict, depth_first
from kcref.model.cover import Cover, most_left_out
from kcref.model.proof import MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array, among

T = TypeVar("T")
Working = Generator[int, None, T]
"""Yields the work that it does."""

PIVOTS_AT_ONCE, MOST_PIVOTS_PER_ROW = 100, 50
OVERSHOOT = 0.03
"""A bound that passes k by this much still does so with coarse weights, which store smaller."""
SCALES = (2**4, 2**7, 2**10, 2**13, 2**17, 2**22, 2**27)
NODE_WORK = 400_000


class Split(NamedTuple):
    """A solution uses one of the `columns`, or none. The rest is how the proof says so."""

    rule: Rule
    items: Array
    columns: Array


class BranchAndCut:
    """Answers `cover` on the sets `lists`. In a plain one, no set may lie inside another.

    The proof of a refutation has the steps, and leaves the sets to the caller.
    """

    def __init__(self, lists: Entries, cover: Cover) -> None:
        self._lists = lists
        self._cover = cover
        self._root = CoverNode(lists, cover)
        self._k = k = self._root.k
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
        waiting = [(self._root, 0)]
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
        is_quick = self._k < t.few_centers and self.nodes < t.quick_nodes
        rounds = 0 if is_quick or not t.cuts else 1 if depth else t.root_cut_rounds
        while True:
            is_solved = yield from self._solve(node)
            yield NODE_WORK
            if not depth:
                self.root_gap = self._k - node.bound
            if node.bound > self._passing and self._close(node):
                return []
            if self._is_cover(node):
                return []
            if is_solved and len(repeated := self._repeated(node)):
                rows = -1.0 * (repeated[:, None] == np.arange(len(node.columns)))
                node = node.with_rows(rows, -np.ones(len(rows)), are_cuts=True, are_named=False)
                continue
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
            if is_solved and (splits := self._splits(node, 1 if is_quick else t.tried_splits)):
                return (yield from self._split(node, splits))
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

    def _repeated(self, node: CoverNode) -> Array:
        """The sets that the LP uses more than once, where that could be of use to it."""
        if self._cover.is_plain:
            return node.columns[:0]
        return np.flatnonzero((node.amounts > 1 + WHOLE) & (node.columns < node.n_sets))

    def _splits(self, node: CoverNode, count: int) -> list[Split]:
        """On pairs of witnesses, or else on the column that is farthest from whole."""
        if pairs := candidates(node, count):
            return [Split(Rule.SPLIT, pair, node.holding(pair)) for pair in pairs]
        sets, is_plain = node.program.sets, self._cover.is_plain
        is_open = (node.columns < node.n_sets) | ((sets.sizes > 0) & (not is_plain))
        parts = np.where(is_open, np.minimum(node.amounts, 1 - node.amounts), 0)
        if parts[column := int(parts.argmax())] <= WHOLE:
            return []
        if not is_plain:
            return [Split(Rule.PICK, node.columns[[column]], np.arange(len(parts)) == column)]
        # No other set holds all of a maximal one.
        members = sets.keys[sets.starts[column] : sets.starts[column + 1]].astype(np.int64)
        return [Split(Rule.SPLIT, members, node.holding(members))]

    def _split(self, node: CoverNode, splits: list[Split]) -> Working[list[CoverNode]]:
        """Strong branching: try a few pivots in both children of each split."""
        best = (-1.0, splits[0], [node])
        enough = self._passing + OVERSHOOT
        for split in splits:
            holders = split.columns
            children = [
                node.with_rows(holders[None], np.ones(1, int), False),
                node.without(holders),
            ]
            for child in children:
                _, work = child.improve(enough, tuning().trial_pivots)
                yield work + 2 * child.basis.inverse.size + NODE_WORK // 4
            gains = [min(child.bound, enough) - node.bound + 1e-4 for child in children]
            if (score := gains[0] * gains[1]) > best[0]:
                best = score, split, children
            if min(child.bound for child in children) > self._passing:
                break
        self._note(best[1].rule, best[1].items)
        return best[2]

    def _close(self, node: CoverNode) -> bool:
        """Rounds the dual weights to whole numbers, and tests them as the checker will."""
        cover, p = self._cover, node.program
        duals = np.nan_to_num(node.duals) * (node.names >= 0)
        # Rounding adds to the heaviest load, which counts k times.
        least = self._k / (node.bound - self._k) / 4
        for scale in [scale for scale in SCALES if scale >= least] or SCALES[-1:]:
            weights = np.rint(duals * (scale / max(1.0, duals.max()))).astype(np.int64)
            rows = np.flatnonzero(weights > 0)
            loads = np.zeros(node.n_sets + node.n_witnesses + 1, np.int64)
            loads[node.columns] = node.loads(rows, weights[rows]) * p.is_live
            sets, skips = loads[: node.n_sets], loads[node.n_sets : -1]
            total = int(weights[rows] @ p.needs[rows].astype(np.int64))
            total -= most_left_out(skips, cover.worths, cover.spare)
            if total > cover.most_collected(sets).bound:
                self._note(Rule.WEIGH, node.names[rows], weights[rows])
                return True
        return False

    def _is_cover(self, node: CoverNode) -> bool:
        cover = self._cover
        used = node.columns[(node.amounts > WHOLE) & (node.columns < node.n_sets)]
        if len(used) > cover.k:
            return False
        counts = np.bincount(self._lists.select(used).keys, minlength=node.n_witnesses)
        is_short = (counts < cover.needs) & ~among(cover.own_sites, used)
        if cover.may_miss(np.flatnonzero(is_short)) and cover.allows(used):
            self._answer = Answer(Verdict.COVERED, tuple(used.tolist()))
        return self._answer.verdict is Verdict.COVERED

    def _enumerate(self, node: CoverNode) -> list[CoverNode]:
        """Should rounding ever defeat the LP, the plain search settles the node."""
        live = node.columns[node.program.is_live & (node.columns < node.n_sets)]
        answer = depth_first(self._lists.matrix(), self._cover, among=live)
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
