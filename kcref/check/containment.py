"""The checker's pass over the sites: none may serve witnesses that no listed set holds."""

import numpy as np

from kcref.check.costs import Instance
from kcref.model.arrays import Array

PRODUCT_VALUES = 2**22


def stray_site(data: Instance, ids: Array, rows: Array, radius: float, sets: Array) -> int | None:
    """A site whose witnesses within `radius` lie inside none of `sets`."""
    # These products count, and float32 counts exactly to 2**24.
    outside, seen = (~sets).T.astype(np.float32), {bytes(-(-len(ids) // 8))}
    step = max(1, PRODUCT_VALUES // max(1, len(sets)))
    for numbers, sites in data.parts(data.sites, len(ids)):
        within = (data.costs(ids, rows, sites) <= radius).T
        packed = np.ascontiguousarray(np.packbits(within, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0].tolist()
        new = list({key: at for at, key in enumerate(keys) if key not in seen}.values())
        seen.update(keys)
        for start in range(0, len(new), step):
            own = new[start : start + step]
            is_inside = (within[own].astype(np.float32) @ outside == 0).any(axis=1)
            if not is_inside.all():
                return int(numbers[own[is_inside.argmin()]])
    return None
