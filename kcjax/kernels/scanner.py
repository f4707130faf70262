"""An array where the kernels of `scans` can read it, and the margins that make them safe."""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from kcjax.kernels.device import Device, bucket, padded
from kcjax.kernels.forms import UNROLLED_ATTRIBUTES
from kcjax.kernels.scans import Probes, Stretch, Tiling, load_pass, row_pass, union_pass
from kcref.rows.arrays import ALIGNMENT, Array

UNIT_ROUNDOFF = 2.0**-24
SHARD_ROWS, GROUP = 256, 4
TILE_VALUES, CALL_VALUES, COPIED_VALUES = 2**16, 2**24, 2**20
"""A tile stays in cache. Between two calls, a pass can be stopped."""
SAFE_SIZES = 1e-25, 1e25
"""Where the probes and their reach are beyond these, every row is doubtful."""
_NORMS = {"squares": 2, "sum": 1, "max": np.inf}


class Scanner:
    """Answers in *lengths*: true distances in the norm "squares", "sum" or "max".

    A NumPy array on a CPU, and a `jax.Array` anywhere, are read in place.
    """

    def __init__(self, device: Device, norm: str, values: Any) -> None:
        self._device = device
        self._norm = norm
        self._lock = threading.Lock()
        self.count, self._columns = values.shape
        self._shift = np.zeros(self._columns)
        self._rounding = 0.0
        """How far a row has moved on its way to the device."""
        self._head = self._offset = 0
        self._mesh: Any = None
        self._local = self.count
        self._values = (
            self._in_place(values) if isinstance(values, jax.Array) else self._put(values)
        )
        self._dtype = (
            np.float64 if self._values.dtype.itemsize > 4 or self._is_whole else np.float32
        )

    @property
    def _is_whole(self) -> bool:
        return self._values.dtype.kind in "iu" and self._values.dtype.itemsize > 2

    def ceilings(
        self, centers: Array, rows: range, shard_rows: int = SHARD_ROWS
    ) -> tuple[Array, Array]:
        """The first rows of shards that cover `rows`, and at least each one's longest length."""
        if not (asked := self._probes(centers, 0.0, None, 1)):
            return self._all(rows, shard_rows), np.full(-(-len(rows) // shard_rows), np.inf)
        tiling, probes, slack = asked
        starts, gaps = self._run(
            row_pass, tiling._replace(shard_rows=shard_rows), probes, rows, np.inf
        )
        lengths = np.sqrt(gaps, dtype=float) if self._norm == "squares" else gaps.astype(float)
        if tiling.norm == "products":
            # A clipped code is farther than it looks.
            lengths[lengths > 2.0**30] = np.inf
        return starts, lengths * (1 + self._margin) / float(probes.scale) + slack

    def overloaded(
        self, witnesses: Array, reaches: Array, weights: Array, bar: int, rows: range
    ) -> Array:
        """The shards in which a site may have more than `bar` of the weights within reach."""
        if not (asked := self._probes(witnesses, reaches, weights, -1)):
            return self._all(rows, SHARD_ROWS)
        starts, loads = self._run(load_pass, *asked[:2], rows, 2**31 - 1)
        return starts[loads > bar]

    def marked(self, witnesses: Array, reaches: Array, marks: Array, rows: range) -> Array:
        """The shards that `union_pass` may flag. `marks` is (witnesses, 2)."""
        if not (asked := self._probes(witnesses, reaches, marks, -1)):
            return self._all(rows, SHARD_ROWS)
        starts, flags = self._run(union_pass, *asked[:2], rows, 1)
        return starts[flags > 0]

    @property
    def _margin(self) -> float:
        return 1.25 * (2 * self._columns + 32) * UNIT_ROUNDOFF

    def _probes(
        self, points: Array, reaches: Any, marks: Array | None, sign: int
    ) -> tuple[Tiling, Probes, float] | None:
        """With a `sign` of 1 gaps come out high, and with -1 low. Also the slack of a length."""
        points = points - self._shift
        with np.errstate(over="ignore", invalid="ignore"):
            origin = points[0].astype(self._dtype)
            spread = float(np.linalg.norm(points - origin, _NORMS[self._norm], axis=1).max())
            size = max(spread, float(np.max(reaches, where=np.isfinite(reaches), initial=0))) or 1.0
        if not (SAFE_SIZES[0] < size < SAFE_SIZES[1] and np.isfinite(origin).all()):
            return None
        scale = 2.0 ** -math.frexp(size)[1]
        slack = (
            4 * UNIT_ROUNDOFF * spread
            + self._rounding
            + self._columns * (size * 2.0**-60 + 2.0**-124)
        )
        has_products = (
            self._norm == "squares" and self._columns > UNROLLED_ATTRIBUTES and len(points) > GROUP
        )
        group = bucket(min(len(points), 128), 32) if has_products else GROUP
        # Few shapes mean few compilations.
        is_single = len(points) <= group and (marks is None or has_products)
        length = group if is_single else bucket(len(points), 16 * group)

        def grouped(values: Array, fill: float | None, dtype: Any) -> Array:
            return padded(values, length, fill, dtype).reshape(-1, group, *values.shape[1:])

        codes = ((points - origin) * scale).astype(np.float32)
        limits = np.broadcast_to((reaches + slack) * scale * (1 + self._margin), len(points))
        probes = Probes(
            origin,
            self._dtype(scale),
            grouped(codes * (-2 if has_products else 1), None, np.float32),
            grouped(
                np.vecdot(codes, codes, dtype=float) * (1 + sign * self._margin), None, np.float32
            ),
            np.float32(1 + sign * self._margin),
            grouped(limits**2 if self._norm == "squares" else limits, None, np.float32),
            grouped(np.zeros(len(points)) if marks is None else marks, 0, np.int32),
            -(-len(points) // group),
        )
        height = max(
            SHARD_ROWS, 1 << (TILE_VALUES // max(self._columns, 8, group)).bit_length() - 1
        )
        most = max(1, CALL_VALUES // (height * self._columns))
        tiling = Tiling(
            "products" if has_products else self._norm, self._columns, height, SHARD_ROWS, most
        )
        return tiling, probes, slack

    def _run(
        self, kernel: Any, tiling: Tiling, probes: Probes, rows: range, unseen: float
    ) -> tuple[Array, Array]:
        """Shards may overlap each other, and reach beyond `rows`."""
        held = self._local if self._mesh else (self._values.size - self._offset) // self._columns
        height = min(tiling.tile_rows, (held - self._head) // SHARD_ROWS * SHARD_ROWS)
        tiling, step = tiling._replace(tile_rows=height), tiling.most_tiles * height
        first, end = (0, self._local) if self._mesh else (max(rows.start, self._head), rows.stop)
        starts = [np.arange(rows.start, first, tiling.shard_rows)]
        found = [np.full(len(starts[0]), unseen)]
        for low in range(first, end, step):
            high = max(min(low + step, end), self._head + height)
            given = tiling, self._values, Stretch(self._offset, low, high), probes
            # JAX returns at once, unless it compiles, which two threads would each do.
            with self._lock:
                peaks = self._device.run(
                    _on_mesh(kernel, self._mesh) if self._mesh else kernel, *given, static=1
                )
            tiles = np.minimum(np.arange(low, high, height), high - height)
            shards = (tiles[:, None] + np.arange(0, height, tiling.shard_rows)).reshape(-1)
            for number, part in enumerate(np.asarray(peaks).reshape(self.count // self._local, -1)):
                starts.append(number * self._local + shards)
                found.append(part[: len(shards)])
        return np.concatenate(starts), np.concatenate(found)

    def _all(self, rows: range, shard_rows: int) -> Array:
        return np.arange(rows.start, rows.stop, shard_rows)

    def _put(self, values: Array) -> jax.Array:
        if values.dtype == np.float64 and self._device.is_accelerator:
            # There float64 is slow, so the rows are rounded once, around their middle.
            self._shift = np.median(values[:: 1 + len(values) // 256], axis=0)
            with np.errstate(over="ignore"):
                values = (values - self._shift).astype(np.float32)
            longest = float(np.abs(values).max()) * (self._columns if self._norm != "max" else 1)
            self._rounding = 2 * UNIT_ROUNDOFF * longest
        if values.size <= COPIED_VALUES or not values.flags.c_contiguous:
            size = (
                max(SHARD_ROWS, 1 << (len(values) - 1).bit_length())
                if values.size <= COPIED_VALUES
                else len(values)
            )
            return self._device.put(padded(values, size).reshape(-1))
        # JAX reads in place only from an aligned address. The rows before that stay doubtful.
        flat = values.reshape(-1)
        self._offset = -(-flat.ctypes.data % ALIGNMENT // flat.itemsize)
        self._head = -(self._offset // self._columns)
        return self._device.put(flat[-self._offset :])

    def _in_place(self, values: jax.Array) -> jax.Array:
        devices = sorted(values.devices(), key=lambda device: device.id)
        if len(devices) == 1 or self.count % len(devices) or self.count < SHARD_ROWS * len(devices):
            whole = jax.device_put(values, devices[0])
            return (
                whole
                if self.count >= SHARD_ROWS
                else jax.numpy.pad(whole, [(0, SHARD_ROWS), (0, 0)], "edge")
            )
        places = values.sharding.devices_indices_map(values.shape)
        devices.sort(key=lambda device: places[device][0].start or 0)
        self._mesh = jax.sharding.Mesh(np.array(devices), ("rows",))
        self._local = self.count // len(devices)
        return jax.device_put(values, NamedSharding(self._mesh, PartitionSpec("rows")))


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
