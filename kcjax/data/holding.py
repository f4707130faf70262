"""The kind of `Space` that suits a problem."""

from kcjax.data.indexed import Indexed
from kcjax.data.listed import Listed
from kcjax.data.space import Space
from kcjax.data.tabled import Tabled
from kcref.model.points import Points
from kcref.model.problem import Problem


def hold(problem: Problem, points: Points, sort: bool = True) -> Space:
    """Without `sort`, quicker to build and slower to ask."""
    if problem.metric.routes is not None:
        return Listed(problem, points, problem.metric.routes)
    return Indexed(problem, points, sort) if problem.metric.formula else Tabled(problem, points)
