"""Passes over all rows, a block at a time, holding only what they collect."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from kcjax.data.collectors import Collector, FarRows, FarthestRow, UsefulSites
from kcjax.data.protocols import Backend
from kcjax.data.resident import farthest_over_ranks
from kcref.driver.ledger import Solution
from kcref.driver.protocols import Opener
from kcref.model.points import Block, Points
from kcref.model.problem import Problem


class StreamedRows:
    """All rows, read anew for every question. `poll` is told the share done after each block."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        poll: Callable[[float], bool] = lambda share: False,
    ) -> None:
        self._problem, self._backend, self._poll = problem, backend, poll

    def scan(self, far: FarRows | None, sites: UsefulSites | None, may_abort: bool = False) -> bool:
        """Feed both collectors, in one pass where the rows are the sites. False if cut short."""
        problem = self._problem
        on_rows: list[Collector] = [far] if far else []
        on_sites: list[Collector] = [sites] if sites else []
        if problem.sites is None:
            on_rows, on_sites = on_rows + on_sites, []
        finished = self._feed(problem.blocks(), on_rows, True, may_abort) and self._feed(
            problem.site_blocks(), on_sites, False, may_abort
        )
        return not problem.ranks.agree(int(not finished))

    def measure(self, centers: Points) -> Solution:
        far = FarRows(self._problem, centers)
        self.scan(far, None)
        return far.result()[0]

    def opener(self) -> Opener:
        collector = FarthestRow(self._problem)

        def open_centers(centers: Points, served: int) -> tuple[float, Points]:
            collector.begin(centers, served)
            self._feed(self._problem.blocks(), [collector], True, False)
            ranks, columns = self._problem.ranks, self._problem.n_columns
            return farthest_over_ranks(ranks, *collector.farthest, columns)

        return open_centers

    def _feed(
        self, blocks: Iterable[Block], collectors: Sequence[Collector], are_rows: bool, abort: bool
    ) -> bool:
        if not collectors:
            return True
        total = self._problem.n_local if are_rows else self._problem.n_sites
        done = 0
        for count, finds in self._backend.map(partial(self._look, collectors, are_rows), blocks):
            for collector, found in zip(collectors, finds, strict=True):
                collector.keep(found)
            done += count
            if self._poll(done / total) and abort:
                return False
        return True

    def _look(
        self, collectors: Sequence[Collector], are_rows: bool, block: Block
    ) -> tuple[int, list[Any]]:
        problem = self._problem
        scales = problem.scales(block) if are_rows else None
        held = self._backend.hold(problem.metric, problem.embed(block), scales)
        return len(block), [collector.look(block, held) for collector in collectors]
