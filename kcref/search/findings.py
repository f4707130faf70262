"""What a step of work can find out.

A finding holds on all the data, unless it says that it holds only `on_working_set`: for a
solution, on the rows that the search holds; for a refutation, on the sites that it holds.
"""

from typing import NamedTuple

from kcref.driver.ledger import Reason
from kcref.model.solution import Solution


class Feasible(NamedTuple):
    solution: Solution
    on_working_set: bool = False


class Refuted(NamedTuple):
    """No solution meets `level`."""

    level: float
    reason: Reason = None
    next_cost: float | None = None
    """The least cost above the level's. Until there, the same reason holds."""
    on_working_set: bool = False


class Bounded(NamedTuple):
    """A lower bound from another search, which holds here too."""

    bound: float
    reason: Reason = None


class Grown(NamedTuple):
    """The working set has new rows, new sites or both, so what held only on it is void."""

    rows: bool = False
    sites: bool = False


class Undecided(NamedTuple):
    """The effort did not settle the level. That proves nothing."""

    is_promising: bool = False


class DualProgress(NamedTuple):
    """How near dual weights are to refuting the level. Above 1, they do."""

    proved: float
    estimate: float
    """What the best weights for this level may reach."""
    is_stalled: bool


Finding = Feasible | Refuted | Bounded | Grown | Undecided | DualProgress
