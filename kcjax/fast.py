"""The fast formulation of each variant, built and handed to the loop. This loads Numba."""

from dataclasses import replace

from kcjax.cover.engine import Covering
from kcjax.parallel.meter import Meter
from kcjax.plan import Plan
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.anywhere.continuous import Continuous, on_rows
from kcref.model.options import Options
from kcref.search.loop import Search


def fast_search(
    chosen: Plan, options: Options, ledger: Ledger, monitor: Monitor, threads: int = 2
) -> Search:
    problem, metered = chosen.problem, Meter(monitor.statistics).run
    if problem.has_capacity:
        from kcjax.cover.capacities.formulation import Capacities

        return metered(Capacities, chosen, options, ledger, monitor).search()
    if not problem.is_anywhere:
        return metered(Covering, chosen, options, ledger, monitor).search(threads > 1)
    from kcjax.anywhere.fast_continuous import fast_parts

    simpler = replace(chosen, problem=on_rows(problem))
    exact = replace(options, gap=0.0)
    inner = fast_search(simpler, exact, Ledger(simpler.problem.goal), monitor, 1)
    parts = fast_parts(replace(chosen, holds_sites=False), inner, ledger, monitor, options.seed)
    return Search(Continuous(problem, ledger, options.seed, parts), ledger, problem.ranks)
