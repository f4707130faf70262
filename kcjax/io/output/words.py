"""The problem that a result answers, and what it proves, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from itertools import pairwise

import numpy as np

from kcref import Result, Status
from kcref.check.verify import claimed_bound
from kcref.model.result import (
    center_rows,
    counts_cost,
    has_plan,
    is_anywhere,
    k_of,
    metric_of,
    unit_of,
)
from kcref.model.tolerance import relative_gap
from kcref.rows.errors import a_few

_STOPPED_BY = {
    Status.GAP_REACHED: "the gap asked for was reached",
    Status.TIME_LIMIT: "the time limit was reached",
    Status.NODE_LIMIT: "the node limit was reached",
    Status.INTERRUPTED: "the search was interrupted",
}
_DISTANCES = {
    "sqeuclidean": "straight-line (Euclidean)",
    "euclidean": "straight-line (Euclidean)",
    "haversine": "straight-line, over the globe (haversine)",
    "precomputed": "those of the table given",
    "network": "those of the shortest way along the network",
}
UP, DOWN = ROUND_CEILING, ROUND_FLOOR


def number(value: float, digits: int = 10, rounding: str = ROUND_HALF_EVEN) -> str:
    """With thousands separators and no exponent. Whole digits are never rounded away."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "infinite"
    exact = Decimal(f"{value:.13g}")
    context = Context(max(digits, exact.adjusted() + 1), rounding)
    return f"{context.normalize(exact):,f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def is_proven(result: Result) -> bool:
    return not result.gap or result.status is Status.OPTIMAL


def gap_in_words(result: Result) -> str:
    """Between the true radius and its bound, not their squares. It is rounded up."""
    gap = result.gap
    if result.radius_limit is None and result.upper_bound is None:
        gap = 1 - metric_of(result).radius(1 - gap)
    return f"{math.ceil(gap * 1e4 - 1e-9) / 100:.2f}%"


def with_bound(result: Result, bound: float) -> Result:
    """`result`, claiming only the `bound` that `verify` proved."""
    if bound == claimed_bound(result):
        return result
    if result.upper_bound is None:
        result = replace(result, lower_bound=bound, gap=relative_gap(bound, result.objective))
    else:
        result = replace(result, upper_bound=bound, gap=relative_gap(result.objective, bound))
    return replace(result, status=Status.TIME_LIMIT)


def problem_in_words(result: Result, k: str | None = None) -> list[str]:
    """The goal, the kind of distance, and each rule. `k` words the numbers of a sweep."""
    unit = unit_of(result)
    centers = f"{k} centers" if k else counted(k_of(result), "center")
    centers = f"at most {centers}" if result.center_limit else centers
    goal = f"Choose {centers} so that the farthest row is as near to its center as possible."
    if result.upper_bound is not None:
        goal = f"Choose {centers} to serve the most demand within {number(result.radius)}{unit}."
    elif result.radius_limit is not None:
        best = "cheapest" if counts_cost(result) else "fewest"
        goal = f"Choose the {best} centers for a radius of {number(result.radius_limit)}{unit}."
    kind = _DISTANCES.get(
        result.metric, result.metric.replace("function:", "those of the function ")
    )
    lines = [goal, f"Distances are {kind}{unit and ', in'}{unit}."]
    return lines + [sentence for _, sentence in _rules(result)]


def proof_in_words(result: Result, digits: int = 10, cause: str | None = None) -> str:
    """`cause` says why it is not proven optimal, if that is not its status."""
    unit = unit_of(result)
    names = [name for name, _ in _rules(result) if name]
    terms = (
        f", given {' and '.join([', '.join(names[:-1]), names[-1]][not names[:-1] :])}"
        if names
        else ""
    )
    if result.upper_bound is not None:
        claim = f"no choice of centers serves more than {number(result.upper_bound, 10, UP)}"
    elif result.radius_limit is None:
        least = number(metric_of(result).radius(result.lower_bound), digits, DOWN)
        claim = f"no radius below {least}{unit} is possible"
        if result.status is Status.OPTIMAL and not is_anywhere(result):
            claim = "no other choice of centers has a smaller radius"
        claim += ", wherever the centers stand" * is_anywhere(result)
    else:
        least = f"needs at least {counted(int(result.lower_bound), 'center')}"
        least = (
            f"costs at least {number(result.lower_bound, 10, DOWN)}"
            if counts_cost(result)
            else least
        )
        claim = f"a radius of {number(result.radius_limit)}{unit} {least}"
    claim += terms
    if result.status is Status.OPTIMAL:
        return f"Proven optimal: {claim}."
    if result.status is Status.GAP_REACHED and is_anywhere(result):
        cause = "the gap asked for, or the precision of floats, was reached"
    cause = cause or _STOPPED_BY[result.status]
    if not has_plan(result):
        return f"No valid plan was found before {cause}. It is proven that {claim}."
    return f"Not proven optimal, as {cause}: {claim}; gap {gap_in_words(result)}."


def gains_in_words(results: Sequence[Result], digits: int = 6) -> list[str]:
    """What each step of a sweep buys."""
    lines = []
    plans = {k_of(result): result for result in results if has_plan(result)}
    for (k, before), (more, after) in pairwise(sorted(plans.items())):
        unit, old, new = unit_of(after), before.radius, after.radius
        verb = "shortens" if new <= old else "lengthens"
        gain = f"{verb} the radius by {number(abs(old - new), digits)}{unit}"
        if after.upper_bound is not None:
            gain = f"serves {number(after.objective - before.objective)} more"
        proviso = ", as far as was found" * (not (is_proven(before) and is_proven(after)))
        lines.append(f"Going from {k:,} to {more:,} centers {gain}{proviso}")
    return lines


def kinds_of(result: Result) -> list[str]:
    return ["existing" if row in result.fixed else "new" for row in center_rows(result)]


def _rules(result: Result) -> list[tuple[str, str]]:
    """For each, what the proof calls it, and a sentence."""
    rules = []
    if is_anywhere(result):
        rules.append(("", "A center may stand anywhere."))
    elif "sites" in result.inputs:
        many = "the" if result.sites is None else f"{len(result.sites):,}"
        rules.append(("the candidate sites", f"Centers are chosen from {many} candidate sites."))
    elif result.metric != "precomputed":
        rules.append(("", "Centers are chosen from the rows."))
    if count := len(result.fixed):
        existing = counted(count, "existing center")
        rules.append((f"the {existing}", f"The plan must keep {existing}, counted among them."))
    if "weights" in result.inputs:
        rules.append(("the weights", "Each row's distance is multiplied by its weight."))
    if result.capacity is not None or "capacity" in result.inputs:
        rooms = np.unique(np.array(() if result.capacity is None else result.capacity, float))
        rooms[rooms > 1e300] = np.inf
        size = " to ".join(map(number, rooms[[0, -1]] if rooms[1:].size else rooms))
        sentence = f"Each row goes whole to one center, whose capacity is {size or 'its own'}."
        rules.append(("the capacities", sentence))
    if result.neighbors > 1:
        sentence = f"Each row needs {result.neighbors} centers within the radius."
        rules.append((f"{result.neighbors} centers for each row", sentence))
    if result.coverage is not None:
        share = f"{number(100 * result.coverage)}%"
        rules.append((f"a coverage of {share}", f"Only {share} of the demand must be served."))
    elif result.upper_bound is None and (count := len(result.outliers)):
        rules.append((counted(count, "outlier"), f"Any {counted(count, 'row')} may be left out."))
    if result.budget is not None:
        budget = f"budget of {number(result.budget)}"
        rules.append((f"the {budget}", f"The centers' opening costs must fit a {budget}."))
    if "quotas" in result.inputs:
        ranges = (
            f"{label}: {least}" + f" to {most}" * (most > least)
            for label, (least, most) in (result.quotas or {}).items()
        )
        listed = f": {a_few(ranges, 30)}" if result.quotas else ""
        rules.append(("the quotas", f"Each group has a quota of centers{listed}."))
    return rules
