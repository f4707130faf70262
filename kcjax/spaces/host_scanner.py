"""The scans of `kernels.scans` in native code, for rows so few that loading JAX would not pay."""

from typing import get_args

import numpy as np

from kcjax.kernels.probes import ScanLayout, ScanQuestion
from kcjax.kernels.scanner import Kernel, Scanner
from kcjax.native.compiling import LANES, inline, native, plain
from kcjax.native.lanes import largest_gaps, smaller, squared_gaps, summed_gaps
from kcref.rows.arrays import Array, aligned_empty, as_floats

ROW_PASS, LOAD_PASS, REACH_PASS, MISS_PASS = range(4)
SQUARES, SUM, MAX = range(3)


class HostScanner(Scanner):
    def __init__(self, norm: str, values: Array) -> None:
        super().__init__(norm, values)
        # A caller's array may be read-only, and Numba would compile again for the other kind.
        self._values = as_floats(values).reshape(-1).view()
        self._values.flags.writeable = False

    def _layout(self, count: int) -> ScanLayout:
        return ScanLayout(self.norm, count, 1, np.float64)

    def _run(self, kernel: Kernel, question: ScanQuestion) -> Array:
        probes = question.probes
        found = np.empty(self.n_shards, np.int32)
        _scan(
            get_args(Kernel).index(kernel),
            ("squares", "sum", "max").index(self.norm),
            self._values,
            plain(probes.origin),
            float(probes.scale),
            plain(probes.codes[0]),
            plain(probes.limits[0]),
            probes.marks[0],
            aligned_empty((1, self.columns, LANES), np.float64),
            aligned_empty((2, LANES), np.float64),
            aligned_empty((LANES,), np.int32),
            found,
        )
        return found


@inline
def _fill(values: Array, first: int, origin: Array, scale: float, tile: Array) -> None:
    """The codes of 64 rows, by column. Repeats of the last row pad."""
    width = len(origin)
    for lane in range(LANES):
        start = np.uint64(min((first + lane) * width, len(values) - width))
        for a in range(width):
            tile[0, a, lane] = (values[start + np.uint64(a)] - origin[a]) * scale


@native
def _scan(
    kernel: int,
    norm: int,
    values: Array,
    origin: Array,
    scale: float,
    codes: Array,
    limits: Array,
    marks: Array,
    tile: Array,
    room: Array,
    totals: Array,
    found: Array,
) -> None:
    gaps, least, half = room[0], room[1], LANES // 2
    for first in range(0, len(values) // len(origin), LANES):
        _fill(values, first, origin, scale, tile)
        for lane in range(LANES):
            least[lane], totals[lane] = np.inf, 0
        for probe in range(len(codes)):
            if norm == SQUARES:
                squared_gaps(tile, 0, codes, probe, gaps)
            elif norm == SUM:
                summed_gaps(tile, 0, codes, probe, gaps)
            else:
                largest_gaps(tile, 0, codes, probe, gaps)
            limit, mark = limits[probe], marks[probe]
            if kernel == ROW_PASS:
                for lane in range(LANES):
                    least[lane] = smaller(gaps[lane], least[lane])
            elif kernel == LOAD_PASS:
                for lane in range(LANES):
                    totals[lane] += mark * (gaps[lane] <= limit)
            else:
                for lane in range(LANES):
                    totals[lane] |= mark * ((gaps[lane] <= limit) == (kernel == REACH_PASS))
        for lane in range(LANES * (kernel == ROW_PASS)):
            totals[lane] = np.float32(np.inf if least[lane] < limits[0] else least[lane]).view(
                np.int32
            )
        for lane in range(LANES * (kernel >= REACH_PASS)):
            totals[lane] = (totals[lane] == -1) == (kernel == REACH_PASS)
        for shard in range(first // half, min(first // half + 2, len(found))):
            own, largest = totals[shard % 2 * half :], 0
            for lane in range(half):
                largest = max(largest, own[lane])
            found[shard] = largest
