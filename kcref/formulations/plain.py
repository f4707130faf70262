"""The plain formulation of each variant, built and handed to the loop."""

from collections.abc import Callable

from kcref.driver.ledger import Ledger
from kcref.driver.monitor import Monitor
from kcref.formulations.anywhere.continuous import Continuous, Parts, on_rows
from kcref.formulations.anywhere.pool import Pool
from kcref.formulations.anywhere.questions import Questions
from kcref.formulations.anywhere.shapes import Shapes
from kcref.formulations.capacities.formulation import Capacitated
from kcref.formulations.cover.row_generation import RowGeneration
from kcref.model.problem import Problem
from kcref.search.levels import LevelTuning
from kcref.search.loop import Formulation, Search


def plain_search(
    problem: Problem, ledger: Ledger, seed: int, monitor: Monitor, stopped: Callable[[], bool]
) -> Search:
    """A step that is `stopped` ends early."""

    def nested(simpler: Problem) -> Search:
        return plain_search(simpler, Ledger(simpler.goal), seed, monitor, stopped)

    formulation: Formulation
    if problem.has_capacity:
        formulation = Capacitated(problem, ledger, nested(problem.relaxed()), stopped)
    elif problem.is_anywhere:
        questions = Questions(Shapes(problem), stopped)
        parts = Parts(nested(on_rows(problem)), Pool(problem), questions, stopped, LevelTuning())
        formulation = Continuous(problem, ledger, seed, parts)
    else:
        formulation = RowGeneration(problem, ledger, monitor, stopped)
    return Search(formulation, ledger, problem.ranks)
