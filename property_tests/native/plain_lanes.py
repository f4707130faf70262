"""Each operation of `kcjax.native.lanes`, and each on single words, in NumPy."""

import numpy as np

_BITS = np.arange(64, dtype=np.uint64)


def _flags(mask):
    return np.uint64(mask) >> _BITS & 1 > 0


def _mask(flags):
    return (flags.astype(np.uint64) << _BITS).sum()


def _lanes(array, offset):
    return array.reshape(-1)[offset : offset + 64]


def lowest_bit(word):
    return np.int64((int(word) & -int(word)).bit_length() - 1)


def count_bits(word):
    return np.int64(int(word).bit_count())


def add_where(array, offset, mask, amount):
    _lanes(array, offset)[_flags(mask)] += array.dtype.type(amount)


def largest_sum(first, at, second, to, mask):
    return np.int64((_lanes(first, at) + _lanes(second, to))[_flags(mask)].max(initial=-(2**31)))


def sum_where(array, blocks, masks, start, stop):
    sums = (_lanes(array, 64 * blocks[at])[_flags(masks[at])].sum() for at in range(start, stop))
    return np.float32(sum(sums))


def share_a_bit(table, offset, rows, count):
    own = table.reshape(-1)[offset:].reshape(-1, 8)[rows[:count]]
    return bool(np.bitwise_and.reduce(own).any())


def largest_lane(array, offset):
    return _lanes(array, offset).max()


def at_most(array, offset, limit):
    return _mask(_lanes(array, offset) <= limit)


def at_least(array, offset, limit):
    return _mask(_lanes(array, offset) >= limit)


def _fold(term, combine):
    def fold(tiles, leaf, points, row, out):
        out[:64] = combine.reduce(term(tiles[leaf], points[row, :, None]))

    return fold


def _four_gaps(combine):
    def fold(first, row, second, other, out):
        out[:4] = combine.reduce(abs(first[row : row + 4] - second[other]), axis=1)

    return fold


smaller, larger = np.fmin, np.fmax
squared_gaps = _fold(lambda a, b: (a - b) ** 2, np.add)
squared_sums = _fold(lambda a, b: (a + b) ** 2, np.add)
summed_gaps = _fold(lambda a, b: abs(a - b), np.add)
largest_gaps = _fold(lambda a, b: abs(a - b), np.maximum)
four_summed_gaps, four_largest_gaps = _four_gaps(np.add), _four_gaps(np.maximum)

NAMES = [name for name in dir() if callable(globals()[name]) and not name.startswith("_")]
