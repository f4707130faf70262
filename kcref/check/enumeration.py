"""The checker's own set cover, for results whose proof is a list of witnesses."""

import numpy as np

from kcref.rows.arrays import Array


def largest_sets(covers: Array) -> Array:
    """The rows of the boolean matrix that lie inside no other, each once."""
    left = np.packbits(covers[np.argsort(-covers.sum(axis=1), kind="stable")], axis=1)
    kept = []
    while len(left):
        kept.append(left[0])
        left = left[(left & ~left[0]).any(axis=1)]
    packed = np.array(kept, np.uint8).reshape(len(kept), left.shape[1])
    return np.unpackbits(packed, axis=1, count=covers.shape[1]).astype(bool)


def can_cover(covers: Array, k: int, spare: int) -> bool:
    """Whether k rows of `covers` cover all but `spare` of its columns."""
    waiting = [(covers, k, spare)]
    while waiting:
        covers, k, spare = waiting.pop()
        if covers.shape[1] <= spare:
            return True
        if not k or not len(covers := largest_sets(covers)) or _needs_more(covers, k, spare):
            continue
        # The rarest column is left out, or one of its rows is the first to be used.
        column = covers.sum(axis=0).argmin()
        holders = np.flatnonzero(covers[:, column])
        if spare:
            waiting.append((np.delete(np.delete(covers, holders, 0), column, 1), k, spare - 1))
        for turn, row in reversed(list(enumerate(holders))):
            waiting.append(
                (np.delete(covers, holders[: turn + 1], 0)[:, ~covers[row]], k - 1, spare)
            )
    return False


def _needs_more(covers: Array, k: int, spare: int) -> bool:
    """The k largest rows are too small, or more than k + spare columns share no row."""
    if np.sort(covers.sum(axis=1))[-k:].sum() + spare < covers.shape[1]:
        return True
    unused, lonely = np.ones(len(covers), bool), 0
    for holders in covers.T[np.argsort(covers.sum(axis=0))]:
        if unused[holders].all():
            unused &= ~holders
            lonely += 1
    return lonely > k + spare
