"""Scans on JAX, over windows of the caller's array.

On a CPU the windows share that array's memory. All have one shape, so a kernel that is compiled
for one array serves any other with as many columns.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from kcjax.kernels import scans
from kcjax.kernels.device import Device
from kcjax.kernels.padding import bucket
from kcjax.kernels.probes import UNIT_ROUNDOFF, ScanLayout, ScanQuestion
from kcjax.kernels.scanner import SHARD_ROWS, UNSEEN, Kernel, Scanner
from kcjax.kernels.scans import Stretch, Tiling
from kcref.rows.arrays import ALIGNMENT, Array, aligned_empty

GROUP, PRODUCT_GROUPS = 4, (32, 64, 128)
PRODUCT_COLUMNS = 8
"""From so many on, a matrix product is quicker for more probes than one group."""
TILE_VALUES, WINDOW_VALUES = 2**16, 2**22
"""A tile stays in cache. A window repays the cost of a call."""
LEAST_TILE, MOST_TILE = 256, 8192


class Window(NamedTuple):
    values: jax.Array
    rows: Stretch
    first: int
    """The number of its first row, on its device."""


class JaxScanner(Scanner):
    """`values` is a NumPy array, or a `jax.Array` on any number of devices."""

    def __init__(
        self, device: Device, norm: str, values: Any, shard_rows: int = SHARD_ROWS
    ) -> None:
        super().__init__(norm, values, shard_rows)
        self._device = device
        self._mesh: Any = None
        self._local = self.count
        self._tile = _tile_rows(self.columns)
        self._window_rows = max(1, WINDOW_VALUES // (self._tile * self.columns)) * self._tile
        cut = self._in_place if isinstance(values, jax.Array) else self._put
        self._windows = list(cut(values))
        dtype = self._windows[0].values.dtype
        is_long = dtype.itemsize > (2 if dtype.kind in "iu" else 4)
        self._dtype = np.float64 if is_long else np.float32

    @property
    def n_shards(self) -> int:
        return self.count // self._local * self._local_shards

    @property
    def _local_shards(self) -> int:
        return -(-self._local // self.shard_rows)

    def starts(self, shards: Array) -> Array:
        devices, places = np.divmod(shards, self._local_shards)
        return devices * self._local + places * self.shard_rows

    def tiling(self, layout: ScanLayout) -> Tiling:
        wide = max(self.columns, layout.group * (layout.norm == "products"))
        return Tiling(
            layout.norm, self.columns, _tile_rows(wide), self.shard_rows, self._window_rows
        )

    def _layout(self, count: int) -> ScanLayout:
        norm, group = self.norm, GROUP
        if norm == "squares" and self.columns >= PRODUCT_COLUMNS and count > GROUP:
            norm = "products"
            group = next((size for size in PRODUCT_GROUPS if size >= count), PRODUCT_GROUPS[-1])
        n_groups = 1 if count <= group else bucket(-(-count // group), 16)
        return ScanLayout(norm, group, n_groups, self._dtype)

    def _run(self, kernel: Kernel, question: ScanQuestion) -> Array:
        function = getattr(scans, kernel)
        run = self._device.run if self._mesh else self._device.run_kept
        function = _on_mesh(function, self._mesh) if self._mesh else function
        tiling = self.tiling(question.layout)
        devices = self.count // self._local
        found = np.full((devices, self._local_shards), UNSEEN, np.int32)
        # An accelerator gets all its work before any is waited for.
        calls: Any = (
            run(function, tiling, window.values, window.rows, question.probes, static=1)
            for window in self._windows
        )
        calls = [*calls] if self._device.is_accelerator else calls
        for window, peaks in zip(self._windows, calls, strict=True):
            first = window.first // self.shard_rows
            count = min(window.rows.count // self.shard_rows, self._local_shards - first)
            found[:, first : first + count] = np.asarray(peaks).reshape(devices, -1)[:, :count]
        return found.reshape(-1)

    def _put(self, values: Array) -> Iterator[Window]:
        if values.dtype == np.float64 and self._device.is_accelerator:
            # There float64 is slow, so the rows are rounded once, around their middle.
            self.shift = np.median(values[:: 1 + len(values) // 256], axis=0)
            with np.errstate(over="ignore"):
                values = (values - self.shift).astype(np.float32)
            longest = float(np.abs(values).max()) * (self.columns if self.norm != "max" else 1)
            self.moved = 2 * UNIT_ROUNDOFF * longest
        flat = np.ascontiguousarray(values).reshape(-1)
        width, spare = self.columns, ALIGNMENT // flat.itemsize
        if self._device.is_accelerator:
            self._window_rows = min(self._window_rows, bucket(self.count, self._tile))
        size = self._window_rows * width + spare
        # JAX reads in place only from an aligned address. The few rows left out stay doubtful.
        lead = -flat.ctypes.data % ALIGNMENT // flat.itemsize
        if self.count < self._window_rows + 2 * (self.shard_rows + spare):
            for first in range(0, self.count, self._window_rows):
                yield self._copied(values[first : first + self._window_rows], first, size)
            return
        last = lead + (len(flat) - size - lead) // spare * spare
        ends = -(-lead // width), (last + size) // width
        for first, count in self._stretches(*ends):
            start = min(lead + (first * width - lead) // spare * spare, last)
            window = self._device.put(flat[start : start + size])
            yield Window(window, Stretch(first * width - start, count), first)

    def _copied(self, rows: Array, first: int, size: int) -> Window:
        """Memory that is never written costs nothing, and is never read."""
        count = max(self._tile, -(-len(rows) // self.shard_rows) * self.shard_rows)
        window = aligned_empty((size,), rows.dtype)
        table = window[: count * self.columns].reshape(count, -1)
        table[: len(rows)], table[len(rows) :] = rows, rows[-1]
        return Window(self._device.put(window), Stretch(0, count), first)

    def _stretches(self, low: int, high: int) -> Iterator[tuple[int, int]]:
        """The first row and the count of each window, for the whole shards between these rows."""
        low, high = low + -low % self.shard_rows, high - high % self.shard_rows
        for first in range(low, high, self._window_rows):
            first = min(first, high - self._tile)
            yield first, min(self._window_rows, high - first)

    def _in_place(self, values: jax.Array) -> Iterator[Window]:
        devices = sorted(values.devices(), key=lambda device: device.id)
        if len(devices) == 1 or self.count % len(devices) or self.count < self._tile * len(devices):
            values = jax.device_put(values, devices[0])
            if self.count < self._tile:
                values = jax.numpy.pad(values, [(0, self._tile - self.count), (0, 0)], "edge")
        else:
            places = values.sharding.devices_indices_map(values.shape)
            devices.sort(key=lambda device: places[device][0].start or 0)
            self._mesh = jax.sharding.Mesh(np.array(devices), ("rows",))
            self._local = self.count // len(devices)
            values = jax.device_put(values, NamedSharding(self._mesh, PartitionSpec("rows")))
        self._device = self._device.moved_to(devices[0])
        # One call reads it all.
        self._window_rows = max(self._local, self._tile)
        for first, count in self._stretches(0, self._window_rows):
            yield Window(values, Stretch(first * self.columns, count), first)


def _tile_rows(width: int) -> int:
    return min(max(LEAST_TILE, 1 << (TILE_VALUES // width).bit_length() >> 1), MOST_TILE)


@cache
def _on_mesh(kernel: Callable[..., Any], mesh: Any) -> Callable[..., Any]:
    """Each device scans the same stretch of its own rows."""
    split, whole = PartitionSpec("rows"), PartitionSpec()

    def sharded(tiling: Tiling, *arguments: Any) -> Any:
        def local(*given: Any) -> Any:
            return kernel(tiling, *given)

        return jax.shard_map(
            local, mesh=mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
        )(*arguments)

    return sharded
