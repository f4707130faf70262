"""Shrinking a set-cover question on sparse lists: dominance, and independent components."""

from dataclasses import dataclass

import numpy as np

from kcjax.native.compiling import LANES, NO_BITS, ONE, inline, int64, lowest_bit, native
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries, site_masks
from kcref.rows.arrays import Array

NEVER = np.zeros(1, np.int64)
WORTH_ANOTHER_ROUND = 0.9
WORK_PER_ENTRY, WORK_PER_PAIR = 200, 15


@dataclass(frozen=True)
class Reduced:
    """A question with the same answer. It is refuted if `spare` is negative."""

    lists: Entries
    """The members of each set."""
    sites: Array
    witnesses: Array
    """What the sets and the elements stand for."""
    spare: int
    heirs: Array
    """For each site, one that serves all that it does: itself if it stayed, or -1."""

    def sets_for(self, sites: Array) -> Array:
        """The sets that stand in for `sites`."""
        while True:
            heirs = self.heirs[sites]
            if np.array_equal(heirs, sites):
                return np.searchsorted(self.sites, np.unique(sites))
            sites = heirs[heirs >= 0]


def reduce_question(incidence: Entries, spare: int, cancel: Array = NEVER) -> Reduced:
    """Once `cancel` is set, the result is valid but less reduced."""
    witnesses = np.flatnonzero(incidence.sizes)
    spare -= incidence.n_groups - len(witnesses)
    if len(witnesses) < incidence.n_groups:
        incidence = incidence.select(witnesses)
    heirs = np.full(incidence.n_keys * LANES, -1)
    sites, lists = maximal_sites(incidence, heirs, cancel)
    # Dropping an element that another implies is valid only if all must be covered.
    while spare == 0 and len(witnesses) and not cancel[0]:
        holders = lists.regrouped()
        essential = np.flatnonzero(_dominate(holders, True, cancel) < 0)
        if len(essential) == len(witnesses) or cancel[0]:
            break
        before = len(lists.keys)
        witnesses = witnesses[essential]
        sites, lists = _drop_contained(sites, holders.select(essential).regrouped(), heirs, cancel)
        if len(lists.keys) > WORTH_ANOTHER_ROUND * before:
            break
    return Reduced(lists, sites, witnesses, spare, heirs)


def maximal_sites(
    incidence: Entries, heirs: Array | None = None, cancel: Array = NEVER
) -> tuple[Array, Entries]:
    """A site for each maximal set of witnesses, and those sets. Notes the others' `heirs`."""
    blocks = incidence.regrouped()
    kept = np.empty(incidence.n_keys, np.uint64)
    heirs = np.empty(incidence.n_keys * LANES, np.int64) if heirs is None else heirs
    spend(WORK_PER_ENTRY * len(incidence.keys))
    # Neighbours share a block, so this cheap step leaves few sites for the next.
    _thin_blocks(blocks, np.empty(LANES, np.uint64), kept, heirs)
    return _drop_contained(*blocks.site_lists(kept), heirs, cancel)


def components(lists: Entries) -> Array:
    """A label for each set. Sets with different labels share no element."""
    roots = np.arange(lists.n_keys)
    _connect(lists, roots)
    return np.unique(roots[lists.keys[lists.starts[:-1]]], return_inverse=True)[1]


def subquestion(lists: Entries, sets: Array, keeps_all: bool = False) -> tuple[Entries, Array]:
    """These sets, over their own elements unless it `keeps_all`; and those elements."""
    selected = lists.select(sets)
    if keeps_all:
        return selected, np.arange(lists.n_keys)
    is_used = np.bincount(selected.keys, minlength=lists.n_keys) > 0
    keys = (is_used.cumsum() - 1).astype(np.uint32)[selected.keys]
    return selected._replace(keys=keys, n_keys=int(is_used.sum())), np.flatnonzero(is_used)


def _drop_contained(
    sites: Array, lists: Entries, heirs: Array, cancel: Array
) -> tuple[Array, Entries]:
    rivals = _dominate(lists, False, cancel)
    heirs[sites] = np.where(rivals < 0, np.where(lists.sizes > 0, sites, -1), sites[rivals])
    kept = np.flatnonzero((rivals < 0) & (lists.sizes > 0))
    return sites[kept], lists.select(kept)


def _dominate(lists: Entries, drops_supersets: bool, cancel: Array) -> Array:
    """For each set that is dropped, the one that made it needless; -1 for the others."""
    blocks = lists.by_block()
    rivals = np.full(lists.n_groups, -1)
    firsts = np.full(lists.n_keys, -1)
    nexts = np.empty(lists.n_groups, np.int64)
    spread = np.bincount(blocks.keys, minlength=lists.n_keys)
    alive = site_masks(np.arange(lists.n_groups), blocks.n_groups)
    holders = np.zeros(lists.n_keys, np.uint64)
    given = spread, firsts, nexts, holders, alive, drops_supersets, cancel
    spend(WORK_PER_PAIR * len(lists.keys) + _compare(lists, blocks, *given, rivals))
    return rivals


@native
def _thin_blocks(blocks: Entries, supersets: Array, kept: Array, heirs: Array) -> None:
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
            if alive & lane_bit and rivals:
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
