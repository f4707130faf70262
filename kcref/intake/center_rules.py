"""Checking `opening_cost`, `budget`, `groups` and `quotas`, and whether they can be met."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kcref.model.amounts import Amounts
from kcref.model.options import non_negative, whole_number
from kcref.model.problem import Problem
from kcref.model.rules import Limits
from kcref.model.service import Siting, checked_amounts
from kcref.rows.errors import BadValue, a_few, wrong_type


def checked_limits(asked: Siting, n_sites: int, counts_cost: bool) -> Limits | None:
    """Unless the goal `counts_cost`, only a budget does."""
    for name, other in [("budget", "opening_cost"), ("quotas", "groups"), ("groups", "quotas")]:
        if getattr(asked, name) is not None and getattr(asked, other) is None:
            raise BadValue(name, f"{name} needs {other} too")
    if asked.opening_cost is not None and asked.budget is None and not counts_cost:
        raise BadValue("opening_cost", "opening_cost needs a budget, or a radius in place of k")
    if asked.opening_cost is None and asked.groups is None:
        return None
    given: dict[str, Any] = dict.fromkeys(["opening_cost", "budget", "groups", "quotas"])
    prices = np.zeros(n_sites)
    if asked.opening_cost is not None:
        each = np.full(n_sites, asked.opening_cost) if np.isscalar(asked.opening_cost) else None
        prices = checked_amounts(
            asked.opening_cost if each is None else each, "opening_cost", n_sites
        )
        given["opening_cost"] = prices
    costs = Amounts.of(prices)
    room = costs.total
    if asked.budget is not None:
        given["budget"] = min(non_negative(asked.budget, "budget"), 1e300)
        room = int(costs.rooms(np.array([given["budget"]]))[0])
    groups, quotas = np.zeros(n_sites, np.int64), [(0, n_sites)]
    if asked.groups is not None:
        given["groups"] = labels = _labels(asked.groups, n_sites)
        numbers: dict[Any, int] = {}
        groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])
        given["quotas"] = by_label = _quotas(asked.quotas, list(numbers), n_sites)
        quotas = [by_label.get(label, (0, n_sites)) for label in numbers]
    least, most = np.array(quotas).T
    return Limits(costs, room, groups, least, most, given)


def require_possible_rules(problem: Problem) -> None:
    """Names the rule that no choice of centers keeps."""
    k = problem.goal.most_centers
    may_serve_few = problem.is_partial and (
        problem.exempts_centers or not problem.goal.seeks_radius
    )
    if k < min(problem.need, problem.n_sites) and not may_serve_few:
        message = f"neighbors={problem.need} needs at least as many centers, not k={k}"
        raise BadValue("neighbors", message)
    if (limits := problem.rules.limits) is None:
        return
    fixed = problem.fixed.ids
    sizes, taken = limits.counts(np.arange(problem.n_sites)), limits.counts(fixed)
    for group in np.flatnonzero((sizes < limits.least) | (taken > limits.most)):
        label = limits.given["groups"][(limits.groups == group).argmax()]
        cause = f"allow {limits.most[group]} of group {{label!r}}, but {taken[group]} are fixed"
        if sizes[group] < (least := limits.least[group]):
            cause = f"ask for {least} of group {{label!r}}, which has {sizes[group]} sites"
        raise BadValue("quotas", f"the quotas {cause}", label=label)
    needed = np.append(fixed, limits.reserved(fixed))
    if len(needed) > k:
        besides = ", with the fixed ones" * bool(len(fixed))
        raise BadValue("quotas", f"the quotas need {len(needed)} centers{besides}, more than k={k}")
    allowed = int(np.minimum(sizes, limits.most).sum())
    if allowed < (1 if problem.rules.has_budget else problem.k):
        raise BadValue(
            "quotas", f"the quotas allow only {allowed} centers, fewer than k={problem.k}"
        )
    cheapest = (
        limits.cost(needed)
        if len(needed)
        else limits.costs.units[limits.most[limits.groups] > 0].min()
    )
    if cheapest > limits.room:
        what = "the fixed centers cost" if len(needed) == len(fixed) else "keeping the quotas costs"
        what = what if len(needed) else "the cheapest site costs"
        budget, price = limits.given["budget"], limits.costs.amount(int(cheapest))
        raise BadValue("budget", f"a budget of {budget:.15g} is too small: {what} {price:.15g}")


def _labels(values: Any, count: int) -> Any:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise wrong_type("groups", "a label for each site", values)
    listed = values.to_pylist() if hasattr(values, "to_pylist") else values
    listed = listed.tolist() if hasattr(listed, "tolist") else list(listed)
    if len(listed) != count:
        raise BadValue(
            "groups", f"groups needs a label for each of {count} sites, got {len(listed)}"
        )
    for row, label in enumerate(listed):
        is_missing = label is None or (
            not isinstance(label, str) and str(label) in ("nan", "<NA>", "NaT")
        )
        if is_missing or isinstance(label, list):
            raise BadValue(
                "groups", "{argument} has {label!r} at {place}, which is no label", row, label=label
            )
    return np.fromiter(listed, object, count)


def _quotas(quotas: Any, labels: list[Any], n_sites: int) -> dict[Any, tuple[int, int]]:
    """A group that is not named is free. A label may be given as its text, as in `demand`."""
    if not hasattr(quotas, "items"):
        return dict.fromkeys(labels, _quota(quotas, n_sites))
    known = {str(label): label for label in labels} | {label: label for label in labels}
    if unknown := [
        name for name, _ in quotas.items() if name not in known and str(name) not in known
    ]:
        template = "quotas names {unknown}, which no site has. The groups are {labels}"
        raise BadValue(
            "quotas", template, unknown=a_few(map(repr, unknown)), labels=a_few(map(repr, labels))
        )
    return {
        known[name if name in known else str(name)]: _quota(quota, n_sites)
        for name, quota in quotas.items()
    }


def _quota(quota: Any, n_sites: int) -> tuple[int, int]:
    pair = tuple(quota) if np.iterable(quota) and not isinstance(quota, str) else (0, quota)
    if len(pair) != 2:
        raise wrong_type("quotas", "the most, or a pair of the least and the most", quota)
    least = whole_number(pair[0], "each of quotas", 0)
    is_open = pair[1] is None or pair[1] == np.inf
    most = max(least, n_sites) if is_open else whole_number(pair[1], "each of quotas", 0)
    if least > most:
        raise BadValue("quotas", f"quotas has ({least}, {most}), whose least is above its most")
    return min(least, 2**62), min(most, 2**62)
