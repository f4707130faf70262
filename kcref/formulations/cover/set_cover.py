"""A plain exact answer to the covering question of `model/cover.py`, with its proof."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from kcref.model.amounts import coarsened
from kcref.model.cover import Cover
from kcref.model.proof import MOST_NUMBERS, Inference, Proof, Rule
from kcref.rows.arrays import Array


class Verdict(Enum):
    COVERED = "covered"
    REFUTED = "refuted"
    UNKNOWN = "unknown"
    """The solver gave up, which proves nothing."""


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    sets: tuple[int, ...] = ()
    proof: Proof | None = None
    """Of a refutation, unless it grew too long to keep. Its witnesses are the elements' numbers."""


def containing_sets(covers: Array) -> Array:
    """For each set, a maximal one that contains it. The first of equal sets stands for them."""
    packed = np.packbits(covers, axis=1)
    heirs = np.empty(len(covers), np.int64)
    left = np.argsort(-covers.sum(axis=1), kind="stable")
    while len(left):
        heirs[left] = left[0]
        left = left[(packed[left] & ~packed[left[0]]).any(axis=1)]
    return heirs


def maximal_sets(covers: Array) -> Array:
    """Positions of the sets that no other contains."""
    return np.unique(containing_sets(covers))


def needed_sets(covers: Array, cover: Cover) -> Array:
    """Positions of the sets that are left when each gives way to enough others that contain it.

    One other is enough for a need of 1. Under limits, it must be of the same group and cost no
    more.
    """
    packed, limits = np.packbits(covers, axis=1), cover.limits
    left = np.flatnonzero(covers.any(axis=1))
    if limits:
        left = left[np.argsort(limits.costs.units[left], kind="stable")]
    left = left[np.argsort(-covers[left].sum(axis=1), kind="stable")]
    kept, rivals = cover.protected.tolist(), np.zeros(len(covers), np.int64)
    while len(left):
        first, left = left[0], left[1:]
        kept.append(first)
        is_outdone = ~(packed[left] & ~packed[first]).any(axis=1)
        if limits:
            is_outdone &= limits.groups[left] == limits.groups[first]
            is_outdone &= limits.costs.units[left] >= limits.costs.units[first]
        rivals[left] += is_outdone
        left = left[rivals[left] < cover.most_need]
    return np.unique(np.array(kept, np.int64))


def depth_first(
    covers: Array,
    cover: Cover,
    max_nodes: float = math.inf,
    stopped: Callable[[], bool] = lambda: False,
    among: Array | None = None,
) -> Answer:
    """Answers `cover` exactly, on the table `covers` (sets, elements) or the sets `among` them.

    Take a set that holds the rarest element. Either it is used, or it is not.
    """
    counts, none = cover.counts(covers), np.empty(0, np.int64)
    stack = [(np.arange(len(covers)) if among is None else among, cover.needs, none, True)]
    steps: list[Inference] = []
    size = 0
    while stack:
        sets, needs, chosen, is_new = stack.pop()
        short = np.flatnonzero(needs > 0)
        if cover.may_miss(short) and cover.allows(chosen):
            return Answer(Verdict.COVERED, tuple(chosen.tolist()))
        if (max_nodes := max_nodes - 1) < 0 or stopped():
            return Answer(Verdict.UNKNOWN)

        node = _Node(replace(cover, needs=needs).of_witnesses(short), counts, sets, short, chosen)
        new_steps = []
        weighing = node.weighing(node.by_worth()) or node.weighing(node.lost())
        if not weighing and is_new:
            if cover.is_plain:
                heirs = containing_sets(node.matrix)
                if not (stays := heirs == np.arange(len(sets))).all():
                    new_steps.append(Inference.of(Rule.DROP, sets[~stays], sets[heirs[~stays]]))
                    node = _Node(node.cover, counts, sets := sets[stays], short, chosen)
            weighing = node.weighing(node.apart())
        if weighing:
            new_steps.append(weighing)
        else:
            taken = node.promising_set()
            new_steps.append(Inference.of(Rule.TAKE, [taken]))
            others = sets[sets != taken]
            stack.append((others, needs, chosen, False))
            # In a plain proof, a set that is taken stays live.
            live = sets if cover.is_plain else others
            stack.append(
                (live, np.maximum(needs - counts[taken], 0), np.append(chosen, taken), True)
            )
        if (size := size + sum(step.size for step in new_steps)) <= MOST_NUMBERS:
            steps += new_steps
    sites = None if cover.is_plain else np.arange(len(covers))
    proof = Proof(0.0, np.arange(covers.shape[1]), tuple(steps), covers, sites)
    return Answer(Verdict.REFUTED, proof=proof if size <= MOST_NUMBERS else None)


class _Node:
    """The live `sets`, and the elements that the `chosen` ones leave `short`."""

    def __init__(
        self, cover: Cover, counts: Array, sets: Array, short: Array, chosen: Array
    ) -> None:
        self.cover = cover
        self.matrix = counts[np.ix_(sets, short)]
        self._n_sets = len(counts)
        self._sets, self._short, self._chosen = sets, short, chosen

    def weighing(self, weights: Array) -> Inference | None:
        """The step that closes the node, if the elements weigh more than the sets can collect."""
        if not self.cover.allows(self._chosen):
            return Inference.of(Rule.WEIGH, [0], [0])
        if (total := self.cover.to_collect(weights)) <= 0:
            return None
        loads = np.zeros(self._n_sets, np.int64)
        loads[self._sets] = np.einsum("se,e->s", self.matrix, weights)
        if total <= self.cover.most_collected(loads, self._chosen).bound:
            return None
        return Inference.of(Rule.WEIGH, self._short[weights > 0], weights[weights > 0])

    def by_worth(self) -> Array:
        return coarsened(self.cover.worths, int(self.cover.worths.sum()), 2**30, upward=True)

    def lost(self) -> Array:
        """Weights on the elements that the live sets cannot serve."""
        return self.by_worth() * (self.matrix.sum(axis=0) < self.cover.needs)

    def apart(self) -> Array:
        """Weights on elements of which no two share a set."""
        holds = self.matrix > 0
        weights = np.zeros(len(self._short), np.int64)
        is_near_one = np.zeros(len(self._short), bool)
        for element in np.argsort(holds.sum(axis=0)):
            if not is_near_one[element]:
                weights[element] = 1
                is_near_one |= holds[holds[:, element]].any(axis=0)
        return weights

    def promising_set(self) -> int:
        """The largest that holds the rarest element. If the limits allow one, it is among those."""
        holds = self.matrix > 0
        if limits := self.cover.limits:
            sets, ceilings = self._sets, limits.ceilings(self._chosen, self.cover.k)
            allowed = holds & (limits.costs.units[sets] <= ceilings[limits.groups[sets]])[:, None]
            holds = allowed if allowed.any() else holds
        holders = holds.sum(axis=0)
        rarest = np.where(holders, holders, np.inf).argmin()
        return int(self._sets[(holds[:, rarest] * (holds @ self.by_worth())).argmax()])
