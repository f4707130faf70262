"""What a scan is, whoever runs it: it names the shards of rows that may matter."""

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple

import numpy as np

from kcjax.kernels.probes import ScanLayout, ScanQuestion
from kcref.rows.arrays import Array

SHARD_ROWS = 32
UNSEEN = int(np.float32(np.inf).view(np.int32))
"""For a shard that a kernel cannot read. It is above every bar, as a gap's bits and as a load."""

Kernel = Literal["row_pass", "load_pass", "reach_pass", "miss_pass"]


class Extents(NamedTuple):
    """For each shard, the largest gap from one of its rows to the nearest center; or inf."""

    question: ScanQuestion | None
    largest: Array

    def beyond(self, length: Any) -> Array:
        """The shards that may have a row farther than `length`, which may differ among them."""
        bar = self.question.gap_below(length) if self.question else -1
        return np.flatnonzero(self.largest > bar)

    def ceilings(self) -> Array:
        return self.question.lengths_above(self.largest) if self.question else self.largest


class Scanner(ABC):
    """Works in lengths, as `probes` defines them."""

    shift: Any = 0.0
    moved = 0.0
    """On their way to the device the rows lost `shift`, and rounding moved them so far besides."""

    def __init__(self, norm: str, values: Any, shard_rows: int = SHARD_ROWS) -> None:
        self.norm = norm
        self.shard_rows = shard_rows
        self.count, self.columns = values.shape

    @property
    def n_shards(self) -> int:
        return -(-self.count // self.shard_rows)

    def starts(self, shards: Array) -> Array:
        """Their first rows, ascending. A shard may reach into the next."""
        return shards * self.shard_rows

    def rows(self, shards: Array) -> Array:
        """Of ascending shards, each once."""
        rows = (self.starts(shards)[:, None] + np.arange(self.shard_rows)).reshape(-1)
        is_new = rows > np.maximum.accumulate(np.append(-1, rows))[:-1]
        return rows[is_new & (rows < self.count)]

    def extents(self, centers: Array, core: float = 0.0) -> Extents:
        """A shard with a row nearer than about `core` gets inf."""
        if not (question := self.question(centers, core, 0, 1)):
            return Extents(None, np.full(self.n_shards, np.inf))
        return Extents(question, self._run("row_pass", question).view(np.float32))

    def flagged(
        self, kernel: Kernel, witnesses: Array, reaches: Array, marks: Array, bar: int = 0
    ) -> Array:
        """The shards for which a site pass may give more than `bar`."""
        if not (question := self.question(witnesses, reaches, marks, -1)):
            return np.arange(self.n_shards)
        return np.flatnonzero(self._run(kernel, question) > min(bar, UNSEEN - 1))

    def question(self, points: Array, reaches: Any, marks: Any, sign: int) -> ScanQuestion | None:
        points = np.subtract(points, self.shift, dtype=np.float64)
        return ScanQuestion.of(self._layout(len(points)), points, self.moved, reaches, marks, sign)

    @abstractmethod
    def _layout(self, count: int) -> ScanLayout:
        """For so many probes."""

    @abstractmethod
    def _run(self, kernel: Kernel, question: ScanQuestion) -> Array:
        """An int32 for each shard, as the function of that name in `scans` gives them."""
