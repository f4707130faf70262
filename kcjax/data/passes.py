"""Passes over all rows, a block at a time, holding only what they collect."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from kcjax.data.holding import is_screened
from kcjax.data.indexed import Indexed
from kcjax.data.lattice import Lattice
from kcjax.parallel.threads import ordered_map
from kcref.model.arrays import Array
from kcref.model.points import Block, Points
from kcref.model.problem import Problem

if TYPE_CHECKING:
    from kcjax.data.held import JaxHeld
    from kcjax.kernels.device import Device


class Collector(Protocol):
    def wanted(self, lattice: Lattice, net: Indexed) -> Array:
        """For each position of the lattice's `net`, whether a row near it could be collected."""

    def look(self, rows: Block | Points, held: "JaxHeld | None") -> Any:
        """Examine some rows, with JAX if they are `held`. May run on any thread."""

    def keep(self, found: Any) -> None:
        """Take in what `look` returned. Called in block order."""


class Passes:
    """`poll` is told the share done after each block. `device` is asked for when JAX is needed."""

    def __init__(
        self,
        problem: Problem,
        device: "Callable[[], Device] | None",
        lattice: Lattice | None = None,
        poll: Callable[..., bool] = lambda share=None: False,
    ) -> None:
        self._is_subnormal: dict[tuple[bool, int], bool] = {}
        self.problem, self.lattice, self._device, self.poll = problem, lattice, device, poll

    def scan(
        self, rows: Collector | None, sites: Collector | None, may_abort: bool = False
    ) -> bool:
        """Feed both collectors, in one pass where the rows are the sites. False if cut short."""
        problem = self.problem
        on_rows, on_sites = [rows] if rows else [], [sites] if sites else []
        if problem.sites is None:
            on_rows, on_sites = on_rows + on_sites, []
        finished = not on_rows or self._scan_rows(on_rows, may_abort)
        if finished and on_sites:
            look = partial(self._look, on_sites, False)
            finished = self._feed(problem.site_blocks(), look, on_sites, problem.n_sites, may_abort)
        return not problem.ranks.agree(int(not finished))

    def _scan_rows(self, collectors: Sequence[Collector], may_abort: bool) -> bool:
        lattice, count = self.lattice, self.problem.n_local
        if lattice is None or lattice.net is None:
            look = partial(self._look, collectors, True)
            return self._feed(self.problem.blocks(), look, collectors, count, may_abort)
        flags = [lattice.flags(own.wanted(lattice, lattice.net)) for own in collectors]

        either = np.logical_or.reduce(flags)

        def look_in_cells(block: Block) -> list[Any]:
            few = lattice.select(block, either)
            chosen = zip(collectors, (lattice.select(few, own) for own in flags), strict=True)
            return [own.look(rows, None) if len(rows) else None for own, rows in chosen]

        blocks = lattice.blocks(either)
        return self._feed(blocks, look_in_cells, collectors, count, may_abort)

    def _feed(
        self,
        blocks: Iterable[Block],
        look: Callable[[Block], list[Any]],
        collectors: Sequence[Collector],
        total: int,
        may_abort: bool,
    ) -> bool:
        done = 0
        for count, finds in ordered_map(lambda block: (len(block), look(block)), blocks):
            for collector, found in zip(collectors, finds, strict=True):
                if found is not None:
                    collector.keep(found)
            done += count
            if self.poll(done / total) and may_abort:
                return False
        return True

    def _look(self, collectors: Sequence[Collector], are_rows: bool, block: Block) -> list[Any]:
        problem, held = self.problem, None
        if self._device and problem.metric.formula and not is_screened(problem):
            from kcjax.data.held import JaxHeld

            scales = problem.scales(block) if are_rows else None
            held = JaxHeld(
                self._device(), problem.metric, self._safe_for_xla(block, are_rows), scales
            )
        return [collector.look(block, held) for collector in collectors]

    def _safe_for_xla(self, block: Block, are_rows: bool) -> Array:
        """XLA would flush subnormal float32 values. Each block is searched for them once."""
        points, key = self.problem.embed(block), (are_rows, block.first)
        if points.dtype == np.float32 and key not in self._is_subnormal:
            sizes = points.view(np.uint32) << 1
            sizes -= 1
            self._is_subnormal[key] = bool(sizes.min() < 2**24 - 1)
        return points.astype(np.float64) if self._is_subnormal.get(key) else points
