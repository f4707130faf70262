"""What the fast siting models share. Their table holds all rows by some candidate sites."""

import itertools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from kcjax.parallel.threads import Background
from kcjax.siting.candidates import Candidates
from kcjax.siting.sparse_reach import SparseReach
from kcjax.tuning import tuning
from kcref.formulations.cover.set_cover import Verdict
from kcref.formulations.siting.model import Pricing, Reply, SitingModel
from kcref.model.solution import Solution
from kcref.rows.arrays import Array
from kcref.search.subgradient import allowed


class FastModel(SitingModel):
    costs: Candidates
    reach: SparseReach
    has_ascended = False

    def __init__(self, costs: Candidates, seed: int) -> None:
        super().__init__(costs, seed)
        self.is_large = len(costs.rows) > tuning().many_siting_rows or costs.table is None

    @abstractmethod
    def all_values(self, prices: Array, radius: float) -> Array:
        """The site pass."""

    @abstractmethod
    def undone(self, prices: Array, openness: Array) -> Array:
        """For each row, what the sites leave undone if they are open to these degrees."""

    def first_prices(self) -> Array:
        """For the dual ascent, at the radius that is set."""
        return self.prices

    def shortfall(self, pricing: Pricing) -> Array:
        openness = np.bincount(pricing.chosen, pricing.shares, self.reach.shape[1])
        return self.undone(pricing.prices, openness.astype(float))

    def pricing(self, k: int, effort: int) -> Pricing:
        """On many rows, it is the dual ascent that moves the prices."""
        if not self.is_large and self.reach.is_whole:
            return super().pricing(k, effort)
        return self.priced(allowed(self.prices, self.caps), k)

    def first_sites(self, k: int, *preferred: Array) -> Array:
        """The fixed sites, and then the first others, up to k in all."""
        return np.array([*dict.fromkeys(itertools.chain(self.fixed, *preferred))][:k])

    def judged(self, plan: Solution, radius: float) -> Reply:
        is_met = self.served_by(plan, radius) >= self.wanted
        return Reply(Verdict.COVERED if is_met else Verdict.UNKNOWN, plan)

    def rounded(self, k: int) -> Array:
        """Sites that collect most of the prices, one after another."""
        prices = allowed(self.prices, self.caps)
        sites = self.fixed[:0]
        for turn in range(min(k, len(self.reach.order))):
            self.costs.mind_limits()
            values = self.values(prices.astype(np.int64)) * self.random.uniform(
                0.99, 1, self.reach.shape[1]
            )
            values[sites] = -1
            sites = np.append(
                sites, self.fixed[turn] if turn < len(self.fixed) else values.argmax()
            )
            openness = np.bincount(sites[-1:], minlength=len(values)).astype(float)
            undone = self.undone(prices.astype(np.int64), openness).clip(0)
            prices = prices * undone / self.service.neighbors
        return sites


def race(
    local: Callable[[Array], Reply],
    exact: Callable[[Callable[[], bool]], Reply] | None,
    stopped: Callable[[], bool],
) -> Reply:
    """A local search on one core, beside an exact search on the other.

    Each has a budget of work, and the local plan wins a tie, so a seed fixes the reply.
    """
    cancel = np.zeros(1, np.int64)
    task = Background(lambda: local(cancel))

    def poll() -> bool:
        if stopped():
            cancel[0] = 1
        return bool(cancel[0]) or (task.wait(0) and task.result().verdict is Verdict.COVERED)

    try:
        reply = exact(poll) if exact else Reply(Verdict.UNKNOWN)
        cancel[0] |= reply.verdict is Verdict.REFUTED
        heuristic = task.result(poll)
    finally:
        cancel[0] = 1
        task.wait()
    return (
        heuristic
        if heuristic.verdict is Verdict.COVERED or reply.verdict is Verdict.UNKNOWN
        else reply
    )
