"""Upper bounds for a knapsack, in whole numbers."""

import numpy as np

from kcref.rows.arrays import Array

WHOLE_ROOM = 2**13
"""Up to this room, the bound is the worth of the best whole items."""


def most_worth(worths: Array, sizes: Array, room: int, whole_room: int = WHOLE_ROOM) -> int:
    """At least the most that items which fit in `room` together can be worth."""
    fits = (sizes <= room) & (worths > 0)
    worths = worths[fits].astype(object)
    sizes = sizes[fits].astype(object)
    if sizes.sum() <= room:
        return int(worths.sum())
    if room <= whole_room and worths.sum() < 2**62:
        best = np.zeros(room + 1, np.int64)
        for worth, size in zip(worths, sizes, strict=True):
            best[size:] = np.maximum(best[size:], best[: room + 1 - size] + worth)
        return int(best[-1])
    # Any rate gives a bound: the room at that rate, and what each item is worth above it.
    order = np.argsort(sizes.astype(float) / worths.astype(float))
    last = order[np.argmax(sizes[order].cumsum() > room)]
    extras = np.maximum(worths * sizes[last] - worths[last] * sizes, 0)
    return int(min((worths[last] * room + extras.sum()) // sizes[last], worths.sum() - 1))


def rough_worths(worths: Array, sizes: Array, within: Array, rooms: Array) -> Array:
    """A quick ceiling on `most_worth`, for each column of the (items, knapsacks) `within`."""
    sizes = sizes.astype(float)
    rooms = rooms.astype(float)
    order = np.argsort(sizes / np.maximum(worths, 1e-9))
    is_over = np.cumsum(within[order] * sizes[order, None], axis=0) > rooms
    last = order[is_over.argmax(axis=0)]
    rates = np.divide(worths[last], sizes[last], out=np.zeros(len(rooms)), where=is_over[-1])
    extras = np.maximum(worths[:, None] * (1 + 1e-9) - sizes[:, None] * rates, 0)
    return (rates * rooms + (extras * within).sum(axis=0)) * (1 + 1e-9)
