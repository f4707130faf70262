"""Algorithm 1 as a strategy for the driver."""

from collections.abc import Iterator

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event, Samples, Traversable
from kcref.model.options import Options
from kcref.model.problem import Problem
from kcref.paper.alg1_branch_and_bound import branch_and_bound
from kcref.paper.alg2_farthest_first import farthest_first_traversal, starting_rows
from kcref.paper.tree import Tree


class TreeSearch:
    def __init__(
        self,
        problem: Problem,
        rows: Traversable,
        samples: Samples,
        options: Options,
        ledger: Ledger,
        monitor: Monitor,
    ) -> None:
        self._problem, self._samples = problem, samples
        self._rows: Traversable | None = rows
        self._ledger, self._monitor = ledger, monitor
        self._tree = Tree(problem, options, ledger)
        self.snapshot, self.restore = self._tree.snapshot, self._tree.restore

    def events(self) -> Iterator[Event]:
        # Only the start needs these rows, and a backend may hold a copy of them.
        rows, self._rows = self._rows, None
        if self._ledger.incumbent or rows is None:
            yield "resumed", {}
        else:
            starts = starting_rows(self._problem, self._monitor.overdue)
            greedy = [farthest_first_traversal(self._problem, rows, row) for row in starts]
            yield self._tree.initialize(greedy, self._samples.bounding_box())
        del rows
        yield from branch_and_bound(self._tree, self._samples, self._monitor.stopped)
