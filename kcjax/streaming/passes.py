"""Passes over all of this rank's rows and sites, a shard at a time, on all cores."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np

from kcjax.parallel.meter import Meter, meter, phase
from kcjax.parallel.threads import ordered_map
from kcjax.plan import Plan
from kcjax.spaces.holding import hold, shard
from kcjax.spaces.space import Shard
from kcjax.streaming.lattice import Lattice, lattice_cells
from kcjax.streaming.resident_shards import Shards
from kcjax.tuning import tuning
from kcref.driver.monitor import Stopped
from kcref.model.points import Block, Points
from kcref.rows.arrays import Array

Look = Callable[[], list[Any]]
"""Shows one shard to the collectors, and returns what each found."""


class Collector(Protocol):
    def wanted(self, net: Shard, widened: Callable[..., float]) -> Array:
        """Positions in a lattice's `net`, near which a row could be collected."""

    def look(self, shard: Shard) -> Any:
        """May run on any thread."""

    def keep(self, found: Any) -> None:
        """Take in what `look` returned. Called in the shards' order."""


class Passes:
    """`poll` is told the share done after each shard, and says whether the search is to stop."""

    def __init__(self, plan: Plan, poll: Callable[..., bool] = lambda share=None: False) -> None:
        self._plan = plan
        self._problem = plan.problem
        self._poll = poll
        self._shards: dict[bool, Shards] = {}
        self._is_late = False
        self.index: Shard | None = None
        """Of all rows, if the caller has built one."""
        self.lattice = None
        if plan.passes == "lattice" and (cells := lattice_cells(plan.problem)):
            with phase("lattice"):
                self.lattice = Lattice(plan, cells, poll)
        self.work = 0
        """What the last pass took on the busiest rank, without what it built to keep."""

    @phase("pass")
    def scan(
        self, on_rows: Sequence[Collector], on_sites: Sequence[Collector], may_abort: bool = False
    ) -> bool:
        """One pass feeds both, where the rows are the sites. False if it was cut short."""
        problem = self._problem
        self.work = 0
        if problem.sites is None:
            on_rows = [*on_sites, *on_rows]
            on_sites = []
        finished = self._feed(on_rows, True, may_abort) and self._feed(on_sites, False, may_abort)
        agreed = problem.ranks.agree(self.work if finished else 2**62)
        self.work = agreed % 2**62
        return agreed < 2**62

    def _feed(self, collectors: Sequence[Collector], are_rows: bool, may_abort: bool) -> bool:
        problem = self._problem
        statistics = meter().statistics
        done = 0
        total = problem.n_local if are_rows else problem.n_sites // problem.ranks.size + 1

        cancel = np.zeros(1, np.int64)

        def run(job: tuple[int, Look]) -> tuple[int, list[Any], int]:
            shard_meter = Meter(statistics, cancel)
            return job[0], shard_meter.run(job[1]), shard_meter.work

        def poll() -> None:
            self._is_late = self._poll(done / total)
            cancel[0] = self._is_late and may_abort

        jobs = self._jobs(collectors, are_rows) if collectors else ()
        with suppress(Stopped):
            for count, finds, work in ordered_map(run, jobs, poll):
                for collector, found in zip(collectors, finds, strict=True):
                    if found is not None:
                        collector.keep(found)
                done = done + count
                self.work = self.work + work
                poll()
                if cancel[0]:
                    break
        return not cancel[0]

    def _jobs(self, collectors: Sequence[Collector], are_rows: bool) -> Iterable[tuple[int, Look]]:
        plan, look = self._plan, partial(_look, collectors)
        if are_rows and self.index:
            # There is one shard, so the cores share the collectors.
            count = len(self.index.points) // len(collectors)
            return [(count, partial(_look, collectors, self.index, own)) for own in collectors]
        if plan.passes in ("scanned", "resident") or not are_rows:
            if are_rows not in self._shards:
                self._shards[are_rows] = Shards(plan, are_rows)
            return self._shards[are_rows].jobs(look, self._is_late)
        if self.lattice and self.lattice.net is not None:
            return self._jobs_in_cells(collectors, self.lattice)

        def look_at(block: Block) -> list[Any]:
            return look(shard(plan, block))

        return ((len(block), partial(look_at, block)) for block in self._problem.blocks())

    def _jobs_in_cells(
        self, collectors: Sequence[Collector], lattice: Lattice
    ) -> Iterator[tuple[int, Look]]:
        assert lattice.net is not None
        flags = [
            lattice.flags(collector.wanted(lattice.net, lattice.widened))
            for collector in collectors
        ]
        either = np.logical_or.reduce(flags)

        def sifted(block: Block) -> tuple[int, Points]:
            return len(block), lattice.select(block, either)

        def look(count: int, parts: list[Points]) -> list[Any]:
            few = Points.join(*parts)
            meter().work += 15 * count
            chosen = zip(collectors, (lattice.select(few, flag) for flag in flags), strict=True)
            return [
                collector.look(hold(self._plan, rows, "curve")) if len(rows) else None
                for collector, rows in chosen
            ]

        # Most blocks leave too few rows to repay a look of their own.
        count = 0
        parts = list[Points]()
        for length, few in ordered_map(sifted, lattice.blocks(either)):
            count = count + length
            parts = [*parts, few]
            if sum(map(len, parts)) + count // 256 >= tuning().sifted_rows:
                yield count, partial(look, count, parts)
                count = 0
                parts = []
        if parts:
            yield count, partial(look, count, parts)


def _look(
    collectors: Sequence[Collector], shard: Shard, only: Collector | None = None
) -> list[Any]:
    return [own.look(shard) if only in (None, own) else None for own in collectors]
