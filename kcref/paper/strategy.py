"""Algorithm 1 as a strategy for the driver."""

from collections.abc import Iterator

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.driver.protocols import Event, Samples
from kcref.driver.traversal import starting_rows
from kcref.model.options import Options
from kcref.model.problem import Problem
from kcref.paper.alg1_branch_and_bound import branch_and_bound
from kcref.paper.tree import Tree


class TreeSearch:
    def __init__(
        self, problem: Problem, samples: Samples, options: Options, ledger: Ledger, monitor: Monitor
    ) -> None:
        self._problem = problem
        self._samples = samples
        self._ledger = ledger
        self._monitor = monitor
        self._tree = Tree(problem, options, ledger)
        self.snapshot, self.restore = self._tree.snapshot, self._tree.restore

    def events(self) -> Iterator[Event]:
        samples, monitor = self._samples, self._monitor
        if self._ledger.incumbent:
            yield "resumed", {}
        else:
            greedy = samples.farthest_first(starting_rows(self._problem, monitor.overdue))
            yield self._tree.initialize(greedy, samples.bounding_box())
        yield from branch_and_bound(self._tree, samples, monitor.stopped)
