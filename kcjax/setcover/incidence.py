"""Which sites are within the radius of which witnesses. Memory grows with the pairs that are."""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, NO_BITS, ONE, lowest_bit, native
from kcjax.native.lanes import LEAST, add_where, at_most, largest_sum
from kcref.rows.arrays import Array, aligned_empty

_NO_MASKS = np.empty(0, np.uint64)


class Entries(NamedTuple):
    """Group g has the entries starts[g]:starts[g + 1], each with a key and perhaps a mask.

    An *incidence* has a group for each witness. Its keys are blocks of 64 sites, and its masks
    say which of them are in reach. Regrouped, it has a group for each block.
    *Lists* have no masks: a group is a set, and its keys are the members.
    """

    starts: Array
    keys: Array
    masks: Array
    n_keys: int

    @classmethod
    def of_matrix(cls, within: Array) -> "Entries":
        """The incidence of (witnesses, sites) booleans."""
        return cls.of_words(pack(within))

    @classmethod
    def of_words(cls, words: Array) -> "Entries":
        """The incidence of (witnesses, blocks) masks."""
        rows, blocks = np.nonzero(words)
        starts = np.searchsorted(rows, np.arange(len(words) + 1))
        return cls(starts, blocks.astype(np.uint32), words[rows, blocks], words.shape[1])

    @classmethod
    def of_pairs(cls, witnesses: Array, sites: Array, n_witnesses: int, n_sites: int) -> "Entries":
        """The incidence of these distinct pairs."""
        n_blocks = -(-n_sites // LANES)
        pairs = np.sort(witnesses * (n_blocks * LANES) + sites)
        firsts = np.flatnonzero(np.diff(pairs // LANES, prepend=-1))
        masks = np.bitwise_or.reduceat(ONE << (pairs % LANES).astype(np.uint64), firsts)
        rows, blocks = np.divmod(pairs[firsts] // LANES, n_blocks)
        starts = np.searchsorted(rows, np.arange(n_witnesses + 1))
        return cls(starts, blocks.astype(np.uint32), masks, n_blocks)

    @classmethod
    def join(cls, *parts: "Entries") -> "Entries":
        starts = np.cumsum(np.concatenate([[0], *(part.sizes for part in parts)]))
        keys, masks = (np.concatenate([part[field] for part in parts]) for field in (1, 2))
        return cls(starts, keys, masks, parts[0].n_keys)

    @property
    def n_groups(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    def equals(self, other: "Entries") -> bool:
        return self is other or all(np.array_equal(self[n], other[n]) for n in (0, 1, 2))

    def select(self, groups: Array) -> "Entries":
        sizes = self.sizes[groups]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        chosen = self._like(starts, self.n_keys)
        _copy_groups(self, self.starts[:-1][groups], chosen)
        return chosen

    def without(self, sites: Array) -> "Entries":
        """From an incidence: with these sites in no witness's reach."""
        masks = self.masks & ~site_masks(sites, self.n_keys)[self.keys]
        kept = np.flatnonzero(masks)
        return Entries(kept.searchsorted(self.starts), self.keys[kept], masks[kept], self.n_keys)

    def regrouped(self) -> "Entries":
        """Keys become groups, and groups keys."""
        turned = self._like(
            np.append(np.zeros(self.n_keys, np.int64), len(self.keys)), self.n_groups
        )
        _regroup(self, turned)
        return turned

    def site_lists(self, kept: Array) -> tuple[Array, "Entries"]:
        """From an incidence by block: the sites in the masks `kept`, and each one's witnesses."""
        sites = np.flatnonzero(np.unpackbits(kept.view(np.uint8), bitorder="little"))
        pairs = int(np.bitwise_count(self.masks & np.repeat(kept, self.sizes)).sum())
        starts = np.zeros(len(sites) + 1, np.int64)
        members = np.empty(pairs, np.uint32)
        _list_sites(self, kept, np.empty(LANES, np.int32), starts, members)
        return sites, Entries(starts, members, _NO_MASKS, self.n_keys)

    def by_block(self) -> "Entries":
        """From lists: the incidence by block whose sites are these sets."""
        n_blocks = -(-self.n_groups // LANES)
        room = min(len(self.keys), n_blocks * self.n_keys)
        starts = np.zeros(n_blocks + 1, np.int64)
        keys = np.empty(room, np.uint32)
        masks = np.empty(room, np.uint64)
        _gather_blocks(self, np.zeros(self.n_keys, np.uint64), starts, keys, masks)
        return Entries(starts, keys[: starts[-1]], masks[: starts[-1]], self.n_keys)

    def matrix(self) -> Array:
        """From lists: (sets, members) booleans."""
        members = np.zeros((self.n_groups, self.n_keys), bool)
        members[np.repeat(np.arange(self.n_groups), self.sizes), self.keys] = True
        return members

    def loads(self, weights: Array) -> Array:
        """From an incidence: the weight in reach of each site. The weights sum to under 2**31."""
        loads = aligned_empty((self.n_keys * LANES,), np.int32)
        loads[:] = 0
        _add_loads(self, weights.astype(np.int32), loads)
        return loads

    def heaviest_sites(self, loads: Array) -> Array:
        """From an incidence: for each witness, the site in reach of the most load; or -1."""
        sites = np.empty(self.n_groups, np.int64)
        _find_heaviest(self, loads, np.zeros(LANES, np.int32), sites)
        return sites

    def _like(self, starts: Array, n_keys: int) -> "Entries":
        masks = np.empty(starts[-1] if len(self.masks) else 0, np.uint64)
        return Entries(starts, np.empty(starts[-1], np.uint32), masks, n_keys)


def pack(members: Array) -> Array:
    """(sets, elements) booleans -> (sets, words). Element e is bit e % 64 of word e // 64."""
    packed = np.zeros((len(members), 8 * -(-members.shape[1] // LANES)), np.uint8)
    packed[:, : -(-members.shape[1] // 8)] = np.packbits(members, axis=1, bitorder="little")
    return packed.view("<u8")


def site_masks(sites: Array, n_blocks: int) -> Array:
    """For each block, the mask of `sites`."""
    flags = np.zeros(n_blocks * LANES, bool)
    flags[sites] = True
    return np.packbits(flags, bitorder="little").view(np.uint64)


@native
def _copy_groups(source: Entries, firsts: Array, target: Entries) -> None:
    for group in range(len(firsts)):
        shift = firsts[group] - target.starts[group]
        for at in range(target.starts[group], target.starts[group + 1]):
            target.keys[at] = source.keys[at + shift]
            if len(source.masks):
                target.masks[at] = source.masks[at + shift]


@native
def _regroup(source: Entries, target: Entries) -> None:
    """A counting sort that fills each group from its end, which leaves the starts behind."""
    for key in source.keys:
        target.starts[key] += 1
    for key in range(1, source.n_keys):
        target.starts[key] += target.starts[key - 1]
    for group in range(len(source.starts) - 2, -1, -1):
        for at in range(source.starts[group], source.starts[group + 1]):
            key = source.keys[at]
            target.starts[key] -= 1
            target.keys[target.starts[key]] = group
            if len(source.masks):
                target.masks[target.starts[key]] = source.masks[at]


@native
def _list_sites(blocks: Entries, kept: Array, places: Array, starts: Array, members: Array) -> None:
    site = 0
    for block in range(len(kept)):
        if not kept[block]:
            continue
        first = blocks.starts[block]
        stop = blocks.starts[block + 1]
        base = starts[site]
        for lane in range(LANES):
            places[lane] = 0
        for at in range(first, stop):
            add_where(places, 0, blocks.masks[at], 1)
        for lane in range(LANES):
            if kept[block] >> np.uint64(lane) & ONE:
                starts[site + 1] = starts[site] + places[lane]
                places[lane] = starts[site] - base
                site += 1
        for at in range(first, stop):
            bits = blocks.masks[at] & kept[block]
            while bits:
                lane = lowest_bit(bits)
                members[base + places[lane]] = blocks.keys[at]
                places[lane] += 1
                bits &= bits - ONE


@native
def _gather_blocks(
    lists: Entries, pending: Array, starts: Array, keys: Array, masks: Array
) -> None:
    found = 0
    for block in range(len(starts) - 1):
        for group in range(block * LANES, min(len(lists.starts) - 1, (block + 1) * LANES)):
            for at in range(lists.starts[group], lists.starts[group + 1]):
                member = lists.keys[at]
                if not pending[member]:
                    keys[found] = member
                    found += 1
                pending[member] |= ONE << np.uint64(group % LANES)
        for at in range(starts[block], found):
            masks[at] = pending[keys[at]]
            pending[keys[at]] = NO_BITS
        starts[block + 1] = found


@native
def _add_loads(incidence: Entries, weights: Array, loads: Array) -> None:
    for row in range(len(weights)):
        for at in range(incidence.starts[row], incidence.starts[row + 1] if weights[row] else 0):
            add_where(loads, incidence.keys[at] * LANES, incidence.masks[at], weights[row])


@native
def _find_heaviest(incidence: Entries, loads: Array, zeros: Array, sites: Array) -> None:
    for row in range(len(sites)):
        most = LEAST
        best = -1
        for at in range(incidence.starts[row], incidence.starts[row + 1]):
            load = largest_sum(loads, incidence.keys[at] * LANES, zeros, 0, incidence.masks[at])
            if load > most:
                most, best = load, at
        sites[row] = -1
        if best >= 0:
            first = np.int64(incidence.keys[best]) * LANES
            sites[row] = first + lowest_bit(
                incidence.masks[best] & ~at_most(loads, first, most - 1)
            )
