"""Settling a reduced question: small components apart, and the rest by branch and cut."""

import numpy as np

from kcjax.parallel.meter import spend
from kcjax.setcover.branch_and_cut import BranchAndCut
from kcjax.setcover.enumeration import enumerated, enumeration_work
from kcjax.setcover.incidence import Entries
from kcjax.setcover.reduction import Reduced, components, subquestion
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Answer, Verdict
from kcref.model.cover import Cover
from kcref.model.proof import MOST_CELLS, MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array

RUNS_AHEAD = 12
"""A tree that would end within so many more runs like the last is promising."""


class ExactSearch:
    """Keeps its place between runs."""

    def __init__(self, reduced: Reduced) -> None:
        self._witnesses = reduced.witnesses
        self._sites = None if reduced.cover.is_plain else reduced.sites
        self._lists = reduced.lists
        self._cover = reduced.cover
        self._k = reduced.cover.k
        self._tree: BranchAndCut | None = None
        self._part: tuple[Entries, Array, Cover] | None = None
        """What the small components leave: its sets, its elements, and the question."""
        self._rest: Array | None = None
        self._chosen: list[int] = []
        self._steps: list[Inference] = []
        self.is_promising = False
        """Whether the tree looks set to end within two more steps of effort."""

    @property
    def is_close(self) -> bool:
        """Whether the root's bound falls short of k by so little that a proof is likely."""
        return self._tree is not None and self._tree.root_gap <= tuning().close_gap

    def run(self, scale: int, cancel: Array) -> Answer:
        """The answer, in the sets of the reduced question."""
        budget = tuning().tree_work * scale
        if self._rest is None:
            self._rest = self._settle_small_components(cancel)
        rest = self._rest
        k = self._k - len(self._chosen)
        if k < 0:
            return self._refuted()
        if self._chosen and not len(rest):
            return Answer(Verdict.COVERED, tuple(self._chosen))
        if self._part is None:
            self._part = self._lists, np.arange(self._lists.n_keys), self._cover
            if self._chosen:
                lists, elements = subquestion(self._lists, rest)
                self._part = lists, elements, Cover.plain(lists.n_keys, k, 0)
            spend(40 * len(self._lists.keys))
        lists, elements, cover = self._part
        # The tree goes first, since its proofs are shorter.
        work = enumeration_work(lists, cover)
        answer = self._branch(lists, cover, int(min(work, budget)), scale, cancel)
        if answer.verdict is Verdict.UNKNOWN and work <= budget:
            answer = enumerated(lists, cover)
        if answer.verdict is not Verdict.REFUTED:
            return Answer(answer.verdict, (*self._chosen, *rest[list(answer.sets)].tolist()))
        if answer.proof is None:
            return answer
        self._steps += self._renumbered(answer.proof, rest, elements)
        return self._refuted()

    def _branch(
        self, lists: Entries, cover: Cover, budget: int, scale: int, cancel: Array
    ) -> Answer:
        t, k = tuning(), cover.k
        if self._tree is None:
            # The LP's basis has a row for each witness that is left out.
            left_out = lists.n_keys * cover.spare // max(1, int(cover.worths.sum()))
            side = min(lists.n_keys, lists.n_groups + left_out, 20 * k + left_out) // 2
            root_work = 3 * side * (side * side + len(lists.keys))
            if root_work > 3 * budget or (lists.n_keys > t.tree_witnesses and scale < 3**9):
                return Answer(Verdict.UNKNOWN)
            self._tree = BranchAndCut(lists, cover)
        tree, before = self._tree, self._tree.progress
        if k >= t.many_centers and tree.nodes > 1 and not self.is_promising:
            # The wider the gap that the bound leaves, the less likely a proof, so the less is bet.
            budget = int(budget / max(1.0, tree.root_gap / t.close_gap) ** 4)
        answer = tree.run(budget, cancel)
        self.is_promising = RUNS_AHEAD * (tree.progress - before) >= 1 - tree.progress
        return answer

    def _refuted(self) -> Answer:
        lists = self._lists
        size = sum(step.size for step in self._steps)
        if size > MOST_NUMBERS or lists.n_groups * lists.n_keys > MOST_CELLS:
            return Answer(Verdict.REFUTED)
        proof = Proof(0.0, self._witnesses, tuple(self._steps), lists.matrix(), self._sites)
        self._steps = []
        return Answer(Verdict.REFUTED, proof=proof)

    def _settle_small_components(self, cancel: Array) -> Array:
        """Cover each with its fewest sets. Returns the sets of the others."""
        lists = self._lists
        t = tuning()
        # The components would compete for the outliers, the budget or the quotas.
        if self._cover.spare or not (self._cover.is_plain and t.small_component):
            return np.arange(lists.n_groups)
        labels = components(lists)
        sizes = np.bincount(labels)
        alone = np.flatnonzero(sizes[labels] == 1)
        is_left = sizes[labels] > 1
        if len(alone):
            firsts = lists.keys[lists.starts[alone]]
            self._settle(alone, firsts, Proof.packing(firsts), alone)
        for label in np.argsort(sizes, kind="stable")[:-1]:
            is_open = len(self._chosen) <= self._k and not cancel[0]
            if is_open and 1 < sizes[label] <= t.small_component:
                sets = np.flatnonzero(labels == label)
                component, elements = subquestion(lists, sets)
                k = (component.n_keys - 1) // int(component.sizes.max())
                proof = None
                while (
                    answer := BranchAndCut(component, Cover.plain(len(elements), k, 0)).run(
                        t.tree_work, cancel
                    )
                ).proof:
                    k = k + 1
                    proof = answer.proof
                if answer.verdict is Verdict.COVERED and proof:
                    self._settle(sets, elements, proof, sets[list(answer.sets)])
                    is_left[sets] = False
        return np.flatnonzero(is_left)

    def _settle(self, sets: Array, elements: Array, proof: Proof, chosen: Array) -> None:
        """`proof` shows that `elements` need as many sets as are `chosen`."""
        self._steps.append(Inference.of(Rule.PART, elements, None, len(chosen)))
        self._steps += self._renumbered(proof, sets, elements)
        self._chosen += chosen.tolist()

    def _renumbered(self, proof: Proof, sets: Array, elements: Array) -> list[Inference]:
        """The steps of a proof about a part, in the numbers of the whole."""
        count = len(elements)
        shift = len(self._witnesses) - len(elements)
        steps = []
        for rule, items, values, number in proof.steps:
            if rule in (Rule.TAKE, Rule.DROP):
                steps.append(Inference.of(rule, sets[items], sets[values]))
            elif rule is Rule.PICK:
                steps.append(Inference.of(rule, items))
            else:
                rows = np.where(
                    items < count, elements[np.minimum(items, count - 1)], items + shift
                )
                steps.append(Inference(rule, rows.astype(np.int32), values, number))
        return steps
