"""The fast formulation of each variant, built and handed to the loop. This loads Numba."""

from dataclasses import replace
from functools import partial

from kcjax.cover.column_generation import ColumnGeneration
from kcjax.cover.separated_groups import separated_rows_for_coverage
from kcjax.plan import Plan, plan
from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.anywhere.continuous import Continuous, on_rows
from kcref.model.options import Options
from kcref.search.loop import Formulation, Search


def fast_search(
    chosen: Plan, options: Options, ledger: Ledger, monitor: Monitor, threads: int = 2
) -> Search:
    problem = chosen.problem
    formulation: Formulation
    if problem.service:
        from kcjax.rules.ruled_cover import RuledCovering, RuledLocation
        from kcjax.siting.candidates import Candidates
        from kcjax.siting.fast_location import FastLocation, model_for

        relaxed = None
        if plain := problem.relaxed():
            simpler = plan(plain, options, chosen.local_rank)
            relaxed = fast_search(simpler, options, Ledger(problem.goal), monitor)
        if problem.rules.limits and chosen.siting == "covering":
            covering = RuledCovering(Candidates(chosen, monitor.stopped), options.seed)
            formulation = RuledLocation(covering, ledger, relaxed)
        else:
            model = model_for(chosen, monitor.stopped, options.seed)
            has_early_bound = relaxed or options.time_limit is None
            first = list if has_early_bound else partial(separated_rows_for_coverage, chosen)
            formulation = FastLocation(model, ledger, relaxed, first)
    elif problem.is_anywhere:
        from kcjax.anywhere.fast_continuous import fast_parts

        simpler = replace(chosen, problem=on_rows(problem))
        inner = fast_search(
            simpler, replace(options, gap=0.0), Ledger(simpler.problem.goal), monitor, 1
        )
        parts = fast_parts(replace(chosen, holds_sites=False), inner, ledger, monitor, options.seed)
        formulation = Continuous(problem, ledger, options.seed, parts)
    else:
        formulation = ColumnGeneration(chosen, options, ledger, monitor, threads)
    return Search(formulation, ledger, problem.ranks)
