"""The checker's one pass over the sites: what any of them can serve of the witnesses."""

from collections.abc import Callable, Iterator

import numpy as np

from kcref.check.costs import FEW_PAIRS, Instance, distance_range, halves
from kcref.rows.arrays import Array

PRODUCT_VALUES = 2**22


def heaviest_load(data: Instance, ids: Array, rows: Array, weights: Array, radius: float) -> int:
    """The largest sum of `weights` over the witnesses within `radius` of one site."""
    heaviest = 0

    def is_too_light(near: Array) -> bool:
        return weights[near].sum() <= heaviest

    for _, near, within in reaches(data, ids, rows, radius, is_too_light):
        heaviest = max(heaviest, int(np.einsum("w,ws->s", weights[near], within).max()))
    return heaviest


def stray_site(data: Instance, ids: Array, rows: Array, radius: float, sets: Array) -> int | None:
    """A site whose witnesses within `radius` lie inside none of `sets`."""
    is_outside = np.ascontiguousarray(~sets.T)
    seen = set[bytes]()
    # These products count, and float32 counts exactly to 2**24.
    outside = is_outside.astype(np.float32)
    step = max(1, PRODUCT_VALUES // max(1, len(sets)))

    def is_held(near: Array) -> bool:
        return not len(near) or not is_outside[near].any(axis=0).all()

    for numbers, near, within in reaches(data, ids, rows, radius, is_held):
        # Rows that follow each other in a file often reach the same witnesses.
        is_new = np.append(True, (within[:, 1:] != within[:, :-1]).any(axis=0))
        numbers = numbers[is_new]
        within = within[:, is_new]
        masks = np.zeros((len(numbers), len(ids)), bool)
        masks[:, near] = within.T
        packed = np.packbits(masks, axis=1)
        keys = packed.view(f"V{packed.shape[1]}")[:, 0].tolist()
        new = list({key: at for at, key in enumerate(keys) if key not in seen}.values())
        seen.update(keys)
        for start in range(0, len(new), step):
            unseen = masks[new[start : start + step]]
            is_inside = (unseen.astype(np.float32) @ outside == 0).any(axis=1) | ~unseen.any(axis=1)
            if not is_inside.all():
                return int(numbers[new[start + is_inside.argmin()]])
    return None


def reaches(
    data: Instance, ids: Array, rows: Array, radius: float, is_harmless: Callable[[Array], bool]
) -> Iterator[tuple[Array, Array, Array]]:
    """Groups of sites: their numbers, the witnesses that they may reach, and which ones do.

    A group is passed over if it would be harmless for one site to reach all those witnesses.
    """
    if data.paths:
        yield from _reaches_on_network(data, ids, radius)
        return
    for numbers, block in data.parts(data.sites, 1 if data.can_prune else len(ids)):
        waiting = [(numbers, block, np.arange(0), np.arange(len(ids)))]
        while waiting:
            numbers, sites, sure, unsure = waiting.pop()
            if data.can_prune and len(sites) * len(unsure) > FEW_PAIRS:
                ends = np.column_stack(distance_range(data.metric, rows[unsure], sites))
                least, most = data.weighed(ids[unsure], ends).T
                sure = np.append(sure, unsure[most <= radius])
                unsure = unsure[(least <= radius) & (most > radius)]
            if is_harmless(near := np.append(sure, unsure)):
                continue
            if data.can_prune and len(sites) > 1 and len(sites) * len(unsure) > FEW_PAIRS:
                waiting += [(numbers[half], sites[half], sure, unsure) for half in halves(sites)]
            else:
                within = data.are_within(ids[unsure], rows[unsure], sites, radius)
                yield numbers, near, np.pad(within, [(len(sure), 0), (0, 0)], constant_values=True)


def _reaches_on_network(
    data: Instance, ids: Array, radius: float
) -> Iterator[tuple[Array, Array, Array]]:
    """One bounded search from each witness, kept as bits."""
    assert data.paths is not None
    bits = np.empty((len(ids), -(-data.n_sites // 8)), np.uint8)
    for line, row in enumerate(ids.tolist()):
        weight = 1.0 if data.weights is None else float(data.weights[row])
        distances = data.paths.around(row, radius / weight * (1 + 1e-9) if weight else 0.0)
        bits[line] = np.packbits(data.weighed([row], distances[None])[0] <= radius)
    step = max(1, PRODUCT_VALUES // (8 * len(ids) + 8))
    for first in range(0, bits.shape[1], step):
        sites = np.arange(8 * first, min(8 * (first + step), data.n_sites))
        near = np.flatnonzero(bits[:, first : first + step].any(axis=1))
        within = np.unpackbits(bits[near, first : first + step], axis=1, count=len(sites))
        yield sites, near, within.view(bool)
