"""What is known about a problem: the incumbent and both bounds, as values of its goal."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from kcref.model.goals import Goal
from kcref.model.proof import Proof
from kcref.model.result import Bounds
from kcref.model.solution import Solution
from kcref.model.tolerance import relative_gap
from kcref.rows.arrays import Array

Reason = Proof | Array | None
"""A proof, or else the witnesses on which one could be found."""


@dataclass
class Ledger:
    goal: Goal
    incumbent: Solution | None = None
    upper: float = math.inf
    lower: float = 0.0
    witnesses: Array = field(default_factory=lambda: np.empty(0, np.int64))
    proof: Proof | None = None
    """The last that was written down. Its bound may be below `lower`."""
    nodes: int = 0
    history: list[Bounds] = field(default_factory=list)
    earlier_seconds: float = 0.0
    """Time spent before the checkpoint that this run resumed."""
    is_final: bool = False
    """Whether the search has ended with a gap that floats are too coarse to close."""
    _held: "Ledger | None" = None

    @property
    def held(self) -> "Ledger":
        """What is known on the working set. That includes all that is known on the whole data."""
        if self._held is None:
            self._held = Ledger(self.goal, self.incumbent, self.upper, self.lower)
        return self._held

    def copy(self) -> "Ledger":
        return replace(self, _held=replace(self.held))

    def outgrow(self, rows: bool, sites: bool) -> None:
        """New `rows` void the working set's own solutions, and new `sites` its own bound."""
        plan, bound = self if rows else self.held, self if sites else self.held
        self._held = Ledger(self.goal, plan.incumbent, plan.upper, bound.lower)

    @property
    def is_closed(self) -> bool:
        return not self.gap or self.goal.is_met(self.lower, self.upper)

    @property
    def gap(self) -> float:
        return relative_gap(*self.goal.shown(self.lower, self.upper))

    @property
    def reported(self) -> tuple[float, float]:
        """As the caller sees them. Bounds that differ only by rounding are reported as one."""
        return self.goal.shown(self.lower if self.gap else self.upper, self.upper)

    @property
    def reason(self) -> Reason:
        is_proved = self.proof and self.proof.bound == self.goal.shown_bound(self.lower)
        return self.proof if is_proved else self.witnesses

    def offer(self, solution: Solution, takes_ties: bool = False) -> None:
        """Keep `solution` if it is the best so far."""
        value = self.goal.value(solution)
        if self.incumbent is None or value < self.upper or (takes_ties and value == self.upper):
            self.incumbent, self.upper = solution, value

    def refute(self, level: float, reason: Reason, next_cost: float | None = None) -> None:
        """No solution meets `level`. Here, and nowhere else, does that become a bound."""
        next_cost = level if next_cost is None else next_cost
        bests = self.upper, (self._held or self).upper
        self.prove(max(self.goal.bound(level, next_cost, best) for best in bests), reason)

    def prove(self, bound: float, reason: Reason = None) -> None:
        if bound > self.lower:
            self.lower = bound
            if isinstance(reason, Proof):
                self.proof = replace(reason, bound=self.goal.shown_bound(bound))
                reason = reason.witnesses
            self.witnesses = np.empty(0, np.int64) if reason is None else reason
