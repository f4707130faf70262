"""A depth-first search for a cover, pruned by the bound in `prices`. It can pause and go on."""

from typing import NamedTuple

import numpy as np

from kcjax.cover.node_dominance import (
    DROPPED,
    drop_implied_elements,
    index_holders,
    mark_contained_sets,
)
from kcjax.cover.prices import Pricing, make_pricing, raise_bound
from kcjax.data.masks import pack
from kcjax.native.compiling import NO_BITS, ONE, inline, inner, int64, list_bits, lowest_bit, native
from kcref.cover.set_cover import Answer, Verdict
from kcref.model.arrays import Array

COVERED, REFUTED, PAUSED = -1, -2, 0
WORD = np.uint64(64)
DOMINANCE_ROUNDS = 2
FEW_HOLDERS, PAIRS_TRIED = 4, 16
"""With more holders than that, a node splits on a pair of elements instead of trying each."""
MOST_SPLITS = 100
ROOT_STEPS, NODE_STEPS = 300, 50


class _Path(NamedTuple):
    """The nodes from the root down: each array has an entry for each depth."""

    sets: Array
    """The sets left. The first `n_branches` hold the pivot, and are tried in turn."""
    uncovered: Array
    """The elements left to cover, without those that come for free. The last is scratch."""
    prices: Array
    room: Array
    """How far the bound is below the number of sets allowed, in units of the prices."""
    n_sets: Array
    n_branches: Array
    turn: Array
    pivot: Array
    allowed: Array
    spare: Array
    chosen: Array
    """-1 where no set was chosen."""
    partner: Array
    """Where the node splits on a pair, the pivot's partner; otherwise -1.

    The first child needs a set that holds both, so there the pivot stands for the pair. The
    second child does without such sets.
    """


class TreeSearch:
    def __init__(self, covers: Array, k: int, spare: int) -> None:
        self._masks = pack(covers)
        levels, words = min(k + spare, covers.shape[1]) + 3 + MOST_SPLITS, self._masks.shape[1]
        self._pricing = make_pricing(covers, words)
        self._path = path = _Path(
            np.empty((levels, len(covers)), np.uint32),
            np.zeros((levels, words), np.uint64),
            np.zeros((levels, 64 * words)),
            *np.zeros((9, levels), np.int64),
        )
        path.sets[0] = np.arange(len(covers))
        path.uncovered[0] = pack(np.ones((1, covers.shape[1]), bool))[0]
        path.n_sets[0], path.allowed[0], path.spare[0] = len(covers), k, spare
        self._depth = np.zeros(1, np.int64)

    def run(self, budget: int, cancel: Array) -> Answer:
        """Search on, for about `budget` more steps."""
        self._pricing.work[0] = 0
        code = _search(self._masks, self._path, self._pricing, self._depth, budget, cancel)
        if code != COVERED:
            return Answer(Verdict.REFUTED if code == REFUTED else Verdict.UNKNOWN)
        chosen = self._path.chosen[: self._depth[0]]
        return Answer(Verdict.COVERED, tuple(chosen[chosen >= 0].tolist()))

    @property
    def work(self) -> int:
        """Of the last run."""
        return int(self._pricing.work[0])

    @property
    def root_gap(self) -> float:
        """How many sets the root's bound falls short of k: a sign of how hard a proof will be."""
        return float(self._path.room[0] / self._pricing.unit)

    @property
    def progress(self) -> float:
        """The share of the tree that is done, if all children of a node were alike."""
        path, done, share = self._path, 0.0, 1.0
        for depth in range(self._depth[0]):
            share /= 2 if path.partner[depth] >= 0 else path.n_branches[depth] + 1
            done += share * (path.turn[depth] - 1)
        return done

    def useful_sets(self) -> Array:
        """The sets that the root's bound has not ruled out."""
        return np.sort(self._path.sets[0, : self._path.n_sets[0]])


@inline
def _has(p: Pricing, row: int, element: int) -> bool:
    return p.columns[element // 32, row] >> element % 32 & 1 != 0


@inner
def _load_sets(masks: Array, path: _Path, p: Pricing, depth: int, is_last: bool) -> int:
    """Keep the sets that cover something left (everything, if `is_last`), and count them."""
    sets, uncovered, count = path.sets[depth], path.uncovered[depth], 0
    for at in range(path.n_sets[depth]):
        mask, some, missed = path.uncovered[-1], NO_BITS, NO_BITS
        _pair_up(masks, path, depth, sets[at], mask)
        for word in range(len(mask)):
            bits = mask[word] & uncovered[word]
            p.columns[2 * word, count], p.columns[2 * word + 1, count] = bits, bits >> np.uint64(32)
            some |= bits
            missed |= bits ^ uncovered[word]
        if some and not (is_last and missed):
            sets[count] = sets[at]
            count += 1
    p.work[0] += 100 + path.n_sets[depth] * (3 * masks.shape[1] + depth)
    return count


@inline
def _pair_up(masks: Array, path: _Path, depth: int, row: int, mask: Array) -> None:
    """Write a set's `mask` at `depth`, where some pivots stand for pairs."""
    for word in range(len(mask)):
        mask[word] = masks[row, word]
    for above in range(depth):
        pivot, partner = np.uint64(path.pivot[above]), path.partner[above]
        if partner >= 0 and path.turn[above] == 1:
            lacks = ~mask[np.uint64(partner) // WORD] >> np.uint64(partner) % WORD & ONE
            mask[pivot // WORD] &= ~(lacks << pivot % WORD)


@inner
def _best_pair(p: Pricing, prices: Array, count: int, size: int) -> tuple[int, int]:
    """A dear element, and one that the fractional cover holds with it about half of the time."""
    best, pivot, partner, together, ceiling = 0.0, -1, -1, p.gradient, np.inf
    for _ in range(PAIRS_TRIED):
        element, total = -1, 0.0
        for at in range(size):
            own = int64(p.elements[at])
            together[own] = 0.0
            if prices[own] < ceiling and (element < 0 or prices[own] > prices[element]):
                element = own
        if element < 0 or prices[element] / 2 < best:
            break
        ceiling = prices[element]
        for row in range(count):
            if p.usage[row] and _has(p, row, element):
                total += p.usage[row]
                for half in range(len(p.columns)):
                    bits = np.uint64(p.columns[half, row])
                    while bits:
                        together[32 * half + lowest_bit(bits)] += p.usage[row]
                        bits &= bits - ONE
        for at in range(size if total else 0):
            own = int64(p.elements[at])
            score = min(together[own], total - together[own]) / total * ceiling
            if score > best:
                best, pivot, partner = score, element, own
        p.work[0] += 2 * count + 20 * size
    return pivot, partner


@inner
def _drop_sets(sets: Array, p: Pricing, count: int, most_slack: int) -> int:
    """Drop the sets whose use would push the bound past what is allowed."""
    kept = 0
    for at in range(count):
        if p.slack[at] <= most_slack:
            sets[kept], p.slack[kept], p.usage[kept] = sets[at], p.slack[at], p.usage[at]
            for half in range(len(p.columns)):
                p.columns[half, kept] = p.columns[half, at]
            kept += 1
    return kept


@inner
def _rarest_element(p: Pricing, count: int, size: int) -> tuple[int, int]:
    rarest, fewest = 0, count + 1
    for at in range(size):
        element, holders = p.elements[at], np.int32(0)
        column, bit = p.columns[element // 32], np.uint32(1 << element % 32)
        for row in range(count):
            holders += np.int32(column[row] & bit != 0)
        if holders < fewest:
            rarest, fewest = element, int(holders)
    p.work[0] += count * size // 8
    return rarest, fewest


@inner
def _holders_first(sets: Array, p: Pricing, count: int, pivot: int, partner: int) -> int:
    """Move the sets that hold both to the front, least slack first, and count them."""
    front = 0
    for at in range(count):
        if _has(p, at, pivot) and _has(p, at, partner):
            row, slack, place = sets[at], p.slack[at], front
            sets[at] = sets[front]
            while pivot == partner and place and p.slack[place - 1] > slack:
                sets[place], p.slack[place] = sets[place - 1], p.slack[place - 1]
                place -= 1
            sets[place], p.slack[place] = row, slack
            front += 1
    p.work[0] += front * front // 4 if pivot == partner else count
    return front


@inner
def _simplify(path: _Path, p: Pricing, depth: int, count: int, size: int) -> tuple[int, int]:
    """Dominance among what is left. Returns the new numbers of sets and of elements."""
    for _ in range(DOMINANCE_ROUNDS):
        before = count
        index_holders(p, count, size)
        if not path.spare[depth]:
            drop_implied_elements(p, path.uncovered[depth], path.prices[depth], count, size)
            size = list_bits(path.uncovered[depth], p.elements)
        mark_contained_sets(p, count)
        count = _drop_sets(path.sets[depth], p, count, DROPPED - 1)
        if 10 * count >= 9 * before:
            break
    return count, size


@inner
def _descend(masks: Array, path: _Path, depth: int) -> None:
    """Set up the child for this turn. After the pivot's sets, one more leaves the pivot out."""
    turn, pivot, child = path.turn[depth], path.pivot[depth], depth + 1
    splits = path.partner[depth] >= 0
    chooses = not splits and turn < path.n_branches[depth]
    path.chosen[depth] = path.sets[depth, turn] if chooses else -1
    # Covers that use an earlier branch's set were that branch's to find.
    first = turn * path.n_branches[depth] if splits else turn + chooses
    path.n_sets[child] = path.n_sets[depth] - first
    for at in range(path.n_sets[child]):
        path.sets[child, at] = path.sets[depth, first + at]
    covered = path.uncovered[-1]
    if chooses:
        _pair_up(masks, path, depth, path.sets[depth, turn], covered)
    for word in range(masks.shape[1]):
        path.uncovered[child, word] = path.uncovered[depth, word] & ~(
            covered[word] if chooses else NO_BITS
        )
    if not splits:
        path.uncovered[child, pivot // 64] &= ~(ONE << np.uint64(pivot % 64))
    for element in range(path.prices.shape[1]):
        path.prices[child, element] = path.prices[depth, element]
    path.allowed[child] = path.allowed[depth] - chooses
    path.spare[child] = path.spare[depth] - (not splits and not chooses)
    path.turn[depth] += 1


@inline
def _children(path: _Path, depth: int) -> int:
    return 2 if path.partner[depth] >= 0 else path.n_branches[depth] + (path.spare[depth] > 0)


@native
def _search(masks: Array, path: _Path, p: Pricing, place: Array, budget: int, cancel: Array) -> int:
    while p.work[0] < budget and not cancel[0]:
        depth = place[0]
        size = list_bits(path.uncovered[depth], p.elements)
        allowed, spare = path.allowed[depth], path.spare[depth]
        if size <= spare:
            return COVERED
        path.turn[depth], path.n_branches[depth], path.partner[depth] = 0, -1, -1
        count = _load_sets(masks, path, p, depth, allowed == 1 and not spare) if allowed else 0
        if count:
            # More sets to choose mean more prices to settle.
            steps = (NODE_STEPS if depth else ROOT_STEPS) + allowed
            bound = raise_bound(p, path.prices[depth], count, size, allowed, spare, steps)
            path.room[depth] = room = allowed * p.unit - bound
            if room >= 0:
                count = _drop_sets(path.sets[depth], p, count, room)
                count, size = _simplify(path, p, depth, count, size)
                path.n_sets[depth] = count
                pivot, holders = _rarest_element(p, count, size)
                has_room = depth + min(allowed + spare, size) + 3 < len(path.turn)
                partner = pivot
                if holders > FEW_HOLDERS and allowed > 2 and has_room:
                    pair = _best_pair(p, path.prices[depth], count, size)
                    if pair[0] >= 0:
                        pivot, partner = pair
                        path.partner[depth] = partner
                path.pivot[depth] = pivot
                path.n_branches[depth] = _holders_first(path.sets[depth], p, count, pivot, partner)
        while path.turn[depth] >= _children(path, depth):
            depth -= 1
            if depth < 0:
                return REFUTED
        _descend(masks, path, depth)
        place[0] = depth + 1
    return PAUSED
