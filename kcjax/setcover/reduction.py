"""Shrinking a set-cover question on sparse lists: dominance, and independent components."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import (
    LANES,
    NO_BITS,
    ONE,
    count_bits,
    inline,
    int64,
    lowest_bit,
    native,
    plain,
)
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries, site_masks
from kcref.model.cover import Cover
from kcref.rows.arrays import Array, among

NEVER = np.zeros(1, np.int64)
WORTH_ANOTHER_ROUND = 0.9
WORK_PER_ENTRY, WORK_PER_PAIR = 200, 15


class Rivalry(NamedTuple):
    """When a site may give way to the sites that contain its set."""

    need: int
    """So many of them must be left."""
    groups: Array
    ranks: Array
    """They must be of its group, and rank no higher in cost. Both are empty without limits."""

    @classmethod
    def of(cls, cover: Cover | None) -> "Rivalry":
        if not (cover and cover.limits):
            return cls(cover.most_need if cover else 1, NEVER[:0], NEVER[:0])
        costs = cover.limits.costs.units
        ranks = costs if costs.dtype == np.int64 else np.unique(costs, return_inverse=True)[1]
        return cls(cover.most_need, plain(cover.limits.groups, np.int64), plain(ranks, np.int64))

    def among(self, sites: Array) -> "Rivalry":
        return (
            Rivalry(self.need, self.groups[sites], self.ranks[sites]) if len(self.ranks) else self
        )


@dataclass(frozen=True)
class Reduced:
    """A question with the same answer."""

    lists: Entries
    """The members of each set."""
    cover: Cover
    sites: Array
    witnesses: Array
    """What the sets and the elements stand for."""
    heirs: Array
    """For each site, one that serves all that it does: itself if it stayed, or -1."""

    def sets_for(self, sites: Array) -> Array:
        """The sets that stand in for `sites`."""
        while True:
            heirs = self.heirs[sites]
            if np.array_equal(heirs, sites):
                return np.searchsorted(self.sites, np.unique(sites))
            sites = heirs[heirs >= 0]


def reduce_question(incidence: Entries, cover: Cover, cancel: Array = NEVER) -> Reduced:
    """Once `cancel` is set, the result is valid but less reduced."""
    witnesses = np.arange(incidence.n_groups)
    heirs = np.full(incidence.n_keys * LANES, -1)
    sites, lists = maximal_sites(incidence, cover, heirs, cancel)
    # An element is implied by one with fewer sets only if each must be covered, and once.
    while cover.spare == 0 and cover.most_need == 1 and len(witnesses) and not cancel[0]:
        holders = lists.regrouped()
        essential = np.flatnonzero(_dominate(holders, True, Rivalry.of(None), cancel) < 0)
        if len(essential) == len(witnesses) or cancel[0]:
            break
        before = len(lists.keys)
        witnesses = witnesses[essential]
        lists = holders.select(essential).regrouped()
        sites, lists = _drop_contained(sites, lists, cover, heirs, cancel)
        if len(lists.keys) > WORTH_ANOTHER_ROUND * before:
            break
    return Reduced(lists, cover.of_witnesses(witnesses).of_sites(sites), sites, witnesses, heirs)


def maximal_sites(
    incidence: Entries,
    cover: Cover | None = None,
    heirs: Array | None = None,
    cancel: Array = NEVER,
) -> tuple[Array, Entries]:
    """The sites that do not give way to others, and their sets. Notes the others' `heirs`."""
    blocks = incidence.regrouped()
    kept = np.empty(incidence.n_keys, np.uint64)
    heirs = np.empty(incidence.n_keys * LANES, np.int64) if heirs is None else heirs
    spend(WORK_PER_ENTRY * len(incidence.keys))
    # Neighbours share a block, so this cheap step leaves few sites for the next.
    _thin_blocks(blocks, Rivalry.of(cover), np.empty(LANES, np.uint64), kept, heirs)
    if cover:
        kept |= site_masks(cover.protected, len(kept))
    return _drop_contained(*blocks.site_lists(kept), cover, heirs, cancel)


def components(lists: Entries) -> Array:
    """A label for each set. Sets with different labels share no element."""
    roots = np.arange(lists.n_keys)
    _connect(lists, roots)
    return np.unique(roots[lists.keys[lists.starts[:-1]]], return_inverse=True)[1]


def subquestion(lists: Entries, sets: Array) -> tuple[Entries, Array]:
    """These sets, over their own elements; and those elements."""
    selected = lists.select(sets)
    is_used = np.bincount(selected.keys, minlength=lists.n_keys) > 0
    keys = (is_used.cumsum() - 1).astype(np.uint32)[selected.keys]
    return selected._replace(keys=keys, n_keys=int(is_used.sum())), np.flatnonzero(is_used)


def _drop_contained(
    sites: Array, lists: Entries, cover: Cover | None, heirs: Array, cancel: Array
) -> tuple[Array, Entries]:
    rivals = _dominate(lists, False, Rivalry.of(cover).among(sites), cancel)
    is_kept = (rivals < 0) & (lists.sizes > 0)
    if cover:
        is_kept |= among(sites, cover.protected)
    heirs[sites] = np.where(is_kept, sites, np.where(rivals < 0, -1, sites[rivals]))
    return sites[is_kept], lists.select(np.flatnonzero(is_kept))


def _dominate(lists: Entries, drops_supersets: bool, rivalry: Rivalry, cancel: Array) -> Array:
    """For each set that is dropped, one that made it needless; -1 for the others."""
    blocks = lists.by_block()
    rivals = np.full(lists.n_groups, -1)
    firsts = np.full(lists.n_keys, -1)
    nexts = np.empty(lists.n_groups, np.int64)
    spread = np.bincount(blocks.keys, minlength=lists.n_keys)
    alive = site_masks(np.arange(lists.n_groups), blocks.n_groups)
    holders = np.zeros(lists.n_keys, np.uint64)
    votes = np.zeros(lists.n_groups, np.int64)
    given = spread, firsts, nexts, holders, alive, drops_supersets, rivalry, votes, cancel
    spend(WORK_PER_PAIR * len(lists.keys) + _compare(lists, blocks, *given, rivals))
    return rivals


@inline
def _eligible(rivalry: Rivalry, site: int, block: int, others: np.uint64) -> np.uint64:
    """Those of the sites `others` of a block that the limits let stand in for `site`."""
    left = others if len(rivalry.ranks) else NO_BITS
    while left:
        other = block * LANES + lowest_bit(left)
        is_alike = rivalry.groups[other] == rivalry.groups[site]
        if not is_alike or rivalry.ranks[other] > rivalry.ranks[site]:
            others &= ~(left & ~(left - ONE))
        left &= left - ONE
    return others


@inline
def _votes(lists: Entries, rivalry: Rivalry, group: int, block: int, supersets: np.uint64) -> int:
    """How many of them come before `group` in a strict order, so that no two drop each other."""
    size, count = lists.starts[group + 1] - lists.starts[group], 0
    while supersets:
        other = block * LANES + lowest_bit(supersets)
        is_cheaper = len(rivalry.ranks) > 0 and rivalry.ranks[other] < rivalry.ranks[group]
        count += lists.starts[other + 1] - lists.starts[other] > size or is_cheaper or other < group
        supersets &= supersets - ONE
    return count


@native
def _thin_blocks(
    blocks: Entries, rivalry: Rivalry, supersets: Array, kept: Array, heirs: Array
) -> None:
    for block in range(len(kept)):
        alive = NO_BITS
        for lane in range(LANES):
            supersets[lane] = ~NO_BITS
        for at in range(blocks.starts[block], blocks.starts[block + 1]):
            mask = blocks.masks[at]
            alive |= mask
            for lane in range(LANES if ~mask else 0):
                supersets[lane] &= mask if mask >> np.uint64(lane) & ONE else ~NO_BITS
        for lane in range(LANES):
            lane_bit = ONE << np.uint64(lane)
            rivals = supersets[lane] & alive & ~lane_bit
            if not alive & lane_bit:
                continue
            rivals = _eligible(rivalry, block * LANES + lane, block, rivals)
            if count_bits(rivals) >= rivalry.need:
                alive &= ~lane_bit
                heirs[block * LANES + lane] = block * LANES + lowest_bit(rivals)
        kept[block] = alive


@native
def _compare(
    lists: Entries,
    blocks: Entries,
    spread: Array,
    firsts: Array,
    nexts: Array,
    holders: Array,
    alive: Array,
    drops_supersets: bool,
    rivalry: Rivalry,
    votes: Array,
    cancel: Array,
    rivals: Array,
) -> int:
    """Test each set against 64 others at once, in the blocks that hold its rarest member."""
    for group in range(len(nexts)):
        rarest = -1
        for at in range(lists.starts[group], lists.starts[group + 1]):
            if rarest < 0 or spread[lists.keys[at]] < spread[rarest]:
                rarest = int64(lists.keys[at])
        if rarest >= 0:
            nexts[group] = firsts[rarest]
            firsts[rarest] = group
    work = 0
    for block in range(len(alive)):
        if cancel[0] or not alive[block]:
            continue
        first = blocks.starts[block]
        stop = blocks.starts[block + 1]
        for at in range(first, stop):
            holders[blocks.keys[at]] = blocks.masks[at]
        for at in range(first, stop):
            before = -1
            group = firsts[blocks.keys[at]]
            while group >= 0:
                supersets = blocks.masks[at] & alive[block] if rivals[group] < 0 else NO_BITS
                if group // LANES == block:
                    supersets &= ~(ONE << np.uint64(group % LANES))
                member = lists.starts[group]
                while supersets and member < lists.starts[group + 1]:
                    supersets &= holders[lists.keys[member]]
                    member += 1
                work += 15 + member - lists.starts[group]
                supersets = _eligible(rivalry, group, block, supersets)
                if rivalry.need > 1:
                    votes[group] += _votes(lists, rivalry, group, block, supersets)
                    supersets = supersets if votes[group] >= rivalry.need else NO_BITS
                if supersets and not drops_supersets:
                    rivals[group] = block * LANES + lowest_bit(supersets)
                    alive[group // LANES] &= ~(ONE << np.uint64(group % LANES))
                while supersets and drops_supersets:
                    rivals[block * LANES + lowest_bit(supersets)] = group
                    alive[block] &= ~(supersets & ~(supersets - ONE))
                    supersets &= supersets - ONE
                if rivals[group] < 0:
                    before = group
                elif before < 0:
                    firsts[blocks.keys[at]] = nexts[group]
                else:
                    nexts[before] = nexts[group]
                group = nexts[group]
        for at in range(first, stop):
            holders[blocks.keys[at]] = NO_BITS
    return work


@inline
def _root(roots: Array, element: int) -> int:
    while roots[element] != element:
        roots[element] = roots[roots[element]]
        element = roots[element]
    return element


@native
def _connect(lists: Entries, roots: Array) -> None:
    for group in range(len(lists.starts) - 1):
        first = _root(roots, np.int64(lists.keys[lists.starts[group]]))
        for at in range(lists.starts[group] + 1, lists.starts[group + 1]):
            roots[_root(roots, np.int64(lists.keys[at]))] = first
    for element in range(len(roots)):
        roots[element] = _root(roots, element)
