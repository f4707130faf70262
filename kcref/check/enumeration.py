"""The checker's own set cover, for results whose bound has no proof."""

from collections.abc import Callable

import numpy as np

from kcref.rows.arrays import Array


def largest_sets(covers: Array) -> Array:
    """Positions of the rows that lie inside no other. Of equal ones, the first."""
    left = np.argsort(-covers.sum(axis=1), kind="stable")
    kept = []
    masks = np.packbits(covers[left], axis=1)
    while len(left):
        kept.append(left[0])
        is_outside = (masks & ~masks[0]).any(axis=1)
        left, masks = left[is_outside], masks[is_outside]
    return np.array(kept, np.int64)


def can_cover(
    covers: Array, k: int, spare: int, stopped: Callable[[], bool] = lambda: False
) -> bool | None:
    """Whether k rows of `covers` cover all but `spare` of its columns. None if `stopped`."""
    waiting = [(covers, k, spare)]
    while waiting:
        covers, k, spare = waiting.pop()
        if covers.shape[1] <= spare:
            return True
        if stopped():
            return None
        if not k or not len(covers):
            continue
        covers = covers[largest_sets(covers)]
        if _needs_more(covers, k, spare):
            continue
        # The rarest column is left out, or one of its rows is the first to be used.
        column = covers.sum(axis=0).argmin()
        holders = np.flatnonzero(covers[:, column])
        if spare:
            waiting.append((np.delete(np.delete(covers, holders, 0), column, 1), k, spare - 1))
        for turn, row in reversed(list(enumerate(holders))):
            rest = np.delete(covers, holders[: turn + 1], 0)
            waiting.append((rest[:, ~covers[row]], k - 1, spare))
    return False


def _needs_more(covers: Array, k: int, spare: int) -> bool:
    """The k largest rows are too small, or more than k + spare columns share no row."""
    if np.sort(covers.sum(axis=1))[-k:].sum() + spare < covers.shape[1]:
        return True
    unused = np.ones(len(covers), bool)
    lonely = 0
    for holders in covers.T[np.argsort(covers.sum(axis=0))]:
        if unused[holders].all():
            unused &= ~holders
            lonely += 1
    return lonely > k + spare
