"""Where thousands of rows may be left out, the search begins on a coarse copy of the problem.

Every row that is left out must be a witness, so the questions about the copy are far smaller. It
is searched by the same engine. What that finds proves nothing: its centers are measured on the
rows held, and its dual weights are spread over them and handed to the bound.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import count

from kcjax.cover.coarsening import RUN_WORTH, Members, Runs, coarse_problem
from kcjax.cover.packer import Packer
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import phase, spend
from kcjax.parallel.two_cores import Core, CoreTask, TwoCores
from kcjax.plan import Plan
from kcjax.streaming.packing import Packing
from kcjax.streaming.passes import Passes
from kcjax.tuning import tuning
from kcref.distances.metrics import Formula
from kcref.driver.ledger import Ledger
from kcref.model.goals import FewestCenters
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.rows.arrays import Array
from kcref.search.findings import Feasible, Finding, Grown
from kcref.search.levels import Attempt, Levels


def coarse_rows(problem: Problem, left_out: int) -> int:
    """How many the copy would have; 0 if there is to be none."""
    t, n = tuning(), problem.n_rows
    if not left_out or isinstance(problem.goal, FewestCenters):
        return 0
    # Both the rows that are left out and those of each center must stay many.
    served = t.coarse_rows_per_center * problem.k
    size = min(left_out / (t.coarse_outliers + served / 8), (n - left_out) / max(1, served))
    is_apt = size >= t.least_run and isinstance(problem.metric, Formula)
    return min(int(n / size) + 1, t.most_coarse_rows) if is_apt else 0


class CoarseSearch(CoreTask):
    """A step is one round, twice as long as the last. They end once most of the gap that is
    left is due to the coarsening."""

    core = Core.BOTH
    event = "coarse", {}

    def __init__(
        self,
        plan: Plan,
        passes: Passes,
        held: WorkingSet,
        packer: Packer,
        engine: Callable[[Problem], tuple[TwoCores, Packer]],
        poll: Callable[[], bool],
        size: int,
        first_round: float,
    ) -> None:
        """`engine` makes the search of the copy, which is to have about `size` rows."""
        self._plan = plan
        self._problem = plan.problem
        self._passes = passes
        self._held = held
        self._packer = packer
        self._engine = engine
        self._poll = poll
        self._size = size
        self._first_round = first_round
        self.rounds = self._rounds()
        self.levels = Levels(plan.problem.goal)

    @property
    def is_due(self) -> bool:
        return not self.levels.is_done and self._ledger.incumbent is not None

    def follow(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def step(self, attempt: Attempt) -> Iterator[Finding]:
        findings = next(self.rounds, None)
        self.levels.is_done = findings is None
        yield from findings or ()

    def _rounds(self) -> Generator[Iterator[Finding], None, None]:
        problem = self._problem
        if not self._passes.scan([runs := Runs(self._plan, self._size)], [], True):
            return
        coarse, rows = coarse_problem(problem, *runs.result())
        search, packer = self._engine(coarse)
        with closing(search.events()) as events:
            for turn in count():
                before = search.work
                with phase("coarse search"):
                    for _ in events:
                        is_close = search.ledger.gap <= tuning().coarse_gap / 2**turn
                        if is_close or self._poll() or search.work > self._first_round * 2**turn:
                            break
                    search.meet()
                spend(search.work - before)
                best = search.ledger.incumbent
                assert best is not None
                # A stop may have caught the ranks at different places.
                found = best.centers, *packer.solution(), search.ledger.gap
                centers, packing, used, amounts, gap = problem.ranks.broadcast(found)
                yield self._lifted(coarse, rows, centers, packing, used, amounts)
                if gap <= tuning().coarse_gain * self._ledger.gap:
                    return

    def _lifted(
        self,
        coarse: Problem,
        rows: Points,
        centers: Points,
        packing: Packing | None,
        used: Points,
        amounts: Array,
    ) -> Iterator[Finding]:
        problem, held = self._problem, self._held
        if problem.sites is None:
            centers, used = (problem.as_sites(rows[own.ids]) for own in (centers, used))
        with phase("measuring centers"):
            yield Feasible(held.rows.measure(centers), not held.has_all_rows)
        if held.add_sites(Points.join(centers, used)):
            yield Grown(sites=True)
        if packing is None:
            return
        order = packing.witnesses.ids.argsort()
        pivots, weights = packing.witnesses.ids[order], packing.weights[order] / packing.heaviest
        rate = RUN_WORTH * float((weights / coarse.worths(pivots)).max())
        members = Members(self._plan, self._size, rows.ids[pivots], weights, rate)
        if not self._passes.scan([members], [], True):
            return
        radius, none = packing.radius, pivots[:0]
        if problem.goal.seeks_radius:
            strength = min(1.0, packing.strength(coarse, radius))
            radius = problem.goal.scaled(radius, (1 - tuning().lifting_loss) * strength**0.25)
        prices = packing.prices and packing.prices._replace(full_sites=none, surcharges=none)
        self._packer.follow(self._ledger)
        yield from self._packer.adopt(
            Packing(*members.result(), radius, 1, none, prices), used, amounts, self._poll
        )
