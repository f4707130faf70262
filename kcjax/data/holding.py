"""The kinds of `Space` and of `Screen` that suit a problem. Most need Numba, so they load late."""

from typing import TYPE_CHECKING

from kcjax.data import products
from kcjax.data.screen import Screen
from kcref.model.points import Points
from kcref.model.problem import WIDE_COLUMNS, Problem

if TYPE_CHECKING:
    from kcjax.data.space import Space


def is_screened(problem: Problem) -> bool:
    name = problem.metric.name
    is_wide = WIDE_COLUMNS < problem.n_columns <= products.MOST_ATTRIBUTES
    return name == "jaccard" or (is_wide and name in ("sqeuclidean", "euclidean", "cosine"))


def work_terms(problem: Problem) -> int:
    """The work in one distance between points held. A screen looks most of them up."""
    return 5 if is_screened(problem) else problem.terms


def product_work(problem: Problem, held: Points, new: int) -> int:
    """The work in a screen's products of the points `held` with `new` others."""
    return held.values.size * (48 + new) // 32 if new and is_screened(problem) else 0


def screen_for(problem: Problem, typical: Points) -> Screen:
    if problem.metric.name != "jaccard":
        return products.Products(problem, typical)
    from kcjax.data.bits import Bits

    return Bits(problem)


def hold(problem: Problem, points: Points, sort: bool = True, roughly: bool = False) -> "Space":
    """Without `sort`, or sorted `roughly`, it is quicker to build and slower to ask."""
    from kcjax.data import indexed, listed, tabled, wide

    if problem.metric.routes is not None:
        return listed.Listed(problem, points, problem.metric.routes)
    if is_screened(problem):
        return wide.Wide(problem, points, screen_for(problem, points))
    if problem.metric.formula:
        return indexed.Indexed(problem, points, sort, roughly)
    return tabled.Tabled(problem, points)
