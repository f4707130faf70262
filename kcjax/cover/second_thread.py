"""The second core's work: the packing bound, and after that a second search for centers.

The threads meet at counts of work and never on the clock, so a seed fixes the answer.
"""

import math
from collections.abc import Callable
from contextlib import suppress

from kcjax.cover.master import RestrictedMaster
from kcjax.cover.packer import Packer
from kcjax.cover.working_set import WorkingSet
from kcjax.parallel.meter import Meter, phase
from kcjax.parallel.threads import Background
from kcjax.plan import Plan
from kcjax.tuning import tuning
from kcref.driver.monitor import Stopped
from kcref.rows.arrays import Array


class SecondThread:
    """Between `start` and `join`, the working set must not change."""

    def __init__(
        self,
        plan: Plan,
        held: WorkingSet,
        first: RestrictedMaster,
        meter: Meter,
        seed: int,
        cancel: Array,
        allowance: float,
    ) -> None:
        """`meter` is that of the `first` thread's rounds, which have about `allowance` in all."""
        self._held = held
        self._outliers = plan.problem.outliers
        self._first = first
        self._theirs = meter
        self._latest_start = tuning().head_start_share * allowance
        self._cancel = cancel
        self.packer = Packer(plan, held, seed, cancel)
        self._search = RestrictedMaster(plan, held, 0.0, seed + 1, cancel, proves=False)
        self._meter = Meter(meter.statistics, cancel)
        self._rows = held.rows
        self._task: Background[None] | None = None
        is_threaded = (plan.space, plan.screen) == ("screened", "products")
        self._head_start = tuning().products_head_start if is_threaded else tuning().head_start
        self._meeting = self._last_start = self._longest_round = self._last_step = self._allowed = 0

    @property
    def is_idle(self) -> bool:
        return self._task is None

    @property
    def is_due(self) -> bool:
        return self._theirs.work >= self._meeting

    def start(self, lower: float, most: float) -> None:
        """Called before each of the first thread's rounds. They meet within `most` work."""
        first = self._first
        search = self._search
        done = self._theirs.work
        t = tuning()
        self._longest_round = max(self._longest_round, done - self._last_start)
        self._last_start = done
        head_start = t.few_centers_head_start if first.has_few_centers else self._head_start
        is_early = (done < head_start or first.is_on_sample) and done < self._latest_start
        if self._task or is_early or math.isinf(first.value):
            return
        if self._rows is not self._held.rows:
            self._rows = self._held.rows
            search.ledger.incumbent = None
        search.offer(first.best)
        search.take_new_sites()
        if not len(search.witnesses):
            search.witnesses.add(first.witnesses.points, 1)
        stretch = int(min(t.stretch_share * done, t.most_stretch, most))
        stretch = max(stretch, t.least_stretch, self._longest_round, self._last_step)
        # Few centers are soon proved, and then waiting for this thread would only delay that.
        is_short = first.has_few_centers and done < t.few_centers_patience
        is_short &= self._outliers < t.many_outliers
        stretch = t.least_stretch if is_short else stretch
        self._meeting = done + stretch
        self._longest_round = 0
        self._task = Background(lambda: self._meter.run(self._work, stretch, lower))

    def join(self, poll: Callable[[], object]) -> None:
        if not self._task:
            return
        with phase("waiting for the second thread"), suppress(Stopped):
            self._task.result(poll)
        self._task = None
        self._first.offer(self._search.best)

    def wait(self) -> None:
        if self._task:
            self._task.wait()

    def _work(self, stretch: int, lower: float) -> None:
        packer, search, meter = self.packer, self._search, self._meter
        # The stretch ends with the step that ends nearest to it. The next makes up the difference.
        self._allowed = min(self._allowed, meter.work + self._last_step) + stretch
        while (before := meter.work) + self._last_step // 2 < self._allowed and not self._cancel[0]:
            search.learn_bound(max(lower, packer.floor))
            if search.is_closed:
                return
            if not packer.is_done:
                packer.round(lower, search.value, search.best.centers)
            elif tuning().second_search:
                search.round()
            else:
                return
            self._last_step = meter.work - before
