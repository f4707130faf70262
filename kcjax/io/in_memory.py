"""A large array in memory, which all cores check."""

import numpy as np

from kcjax.parallel.threads import ordered_map
from kcjax.tuning import tuning
from kcref.rows.arrays import Array
from kcref.rows.table import ArrayRows, Rows

PART_VALUES = 2**24
TAME_SQUARES = 1e-100, 1e100


def checked_in_bulk(rows: Rows) -> Rows:
    if type(rows) is not ArrayRows or len(rows.array) <= tuning().warming_rows:
        return rows
    is_plain = rows.array.dtype in (np.float32, np.float64) and rows.array.flags.c_contiguous
    return LargeArrayRows(rows.array, rows.is_flat) if is_plain else rows


class LargeArrayRows(ArrayRows):
    def extremes(self) -> Array | None:
        """No value is larger than the length of its part, which one read gives."""
        flat = self.array.reshape(-1)
        parts = (flat[start : start + PART_VALUES] for start in range(0, len(flat), PART_VALUES))
        most = np.max([*ordered_map(_sum_of_squares, parts)])
        if not TAME_SQUARES[0] < most < TAME_SQUARES[1]:
            return None
        return np.sqrt(most) * np.repeat([[-2.0], [2.0]], self.array.shape[1], axis=1)


def _sum_of_squares(values: Array) -> float:
    # In short pieces, for which BLAS starts no threads of its own.
    whole = len(values) - len(values) % 4096
    pieces, rest = values[:whole].reshape(-1, 4096), values[whole:]
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.vecdot(pieces, pieces).sum() + np.vecdot(rest, rest))
