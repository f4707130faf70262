"""Under capacities, a search starts again from its best plan alone."""

from collections.abc import Iterator, Mapping

from kcref.driver.ledger import Ledger
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.search.findings import Feasible
from kcref.search.loop import Formulation


class KeepsItsPlan(Formulation):
    _ledger: Ledger
    _carried: Mapping[str, Array] = {}

    def snapshot(self) -> dict[str, Array]:
        best = self._ledger.incumbent
        assert best is not None and best.servers is not None
        return {"sites": best.centers.ids, "servers": best.servers}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._carried = state

    def _carried_plan(self, problem: Problem, rows: Points) -> Iterator[Feasible]:
        """It is measured again."""
        if len(self._carried.get("servers", ())):
            yield Feasible(problem.assigned(rows, self._carried["sites"], self._carried["servers"]))
