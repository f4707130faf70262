"""What a budget and quotas cost a move of the swap search.

Each limit has a weight, which grows while the limit is broken and fades while it is kept. A group
that is below its least is not counted as broken: it holds back places, and a part of the budget,
for the cheap sites that will fill it up.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import LANES, inline, inner
from kcref.model.cover import Cover
from kcref.rows.arrays import Array

SPENT, OVER, ROOM, RATE, PLACES, K, IS_CROWDED, LEAST_WEIGHT, MEAN_COST = range(9)
GROWTH, FADING = 1.01, 0.998
THRIFT = 0.1
"""Money saved counts for this share of the budget's weight, even while the budget is kept."""
MOST_PENALTY = 2.0**28


class Penalties(NamedTuple):
    are_any: bool
    costs: Array
    groups: Array
    least: Array
    most: Array
    filler_costs: Array
    counts: Array
    weights: Array
    """Of each group's most."""
    entering: Array
    leaving: Array
    """What one more center in each group costs, and one fewer."""
    numbers: Array
    """RATE is the weight of a unit of the budget, and PLACES that of the count of centers."""
    net: Array
    """The gains less the penalties, for the block that was last asked about."""


def of(cover: Cover, gains: Array, center_weight: float) -> Penalties:
    """`center_weight` is about the weight of the witnesses that one center serves."""
    if (limits := cover.limits) is None:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        return Penalties(
            False, real, whole, whole, whole, real, whole, real, real, real, real, gains
        )
    padding = 0, len(gains) - len(limits.groups)
    costs = np.pad(limits.costs.units.astype(float), padding)
    count, mean = len(limits.least), float(limits.costs.units.astype(float).mean()) or 1.0
    fillers = np.zeros(count)
    np.maximum.at(fillers, limits.groups[limits.cheapest], costs[limits.cheapest])
    weight = 0.05 * center_weight
    numbers = np.array(
        [0, 0, limits.room, weight / mean, weight, cover.k, 0, weight / 64, mean], float
    )
    return Penalties(
        are_any=True,
        costs=costs,
        groups=np.pad(limits.groups, padding),
        least=np.array(limits.least, np.int64),
        most=np.array(limits.most, np.int64),
        filler_costs=fillers,
        counts=np.zeros(count, np.int64),
        weights=np.full(count, weight),
        entering=np.zeros(count),
        leaving=np.zeros(count),
        numbers=numbers,
        net=np.empty_like(gains),
    )


@inline
def note(p: Penalties, site: int, sign: int) -> None:
    """A center has opened at `site` (+1), or closed there (-1)."""
    if p.are_any:
        p.counts[p.groups[site]] += sign
        p.numbers[SPENT] += sign * p.costs[site]


@inner
def refresh(p: Penalties) -> bool:
    """Works out the penalties of the next move. Returns whether any limit is broken."""
    places, over, is_broken = 0, p.numbers[SPENT] - p.numbers[ROOM], False
    for group in range(len(p.counts)):
        places += max(p.counts[group], p.least[group])
        over += max(0, p.least[group] - p.counts[group]) * p.filler_costs[group]
        is_broken |= p.counts[group] > p.most[group]
    place = p.numbers[PLACES] if places >= p.numbers[K] else 0.0
    for group in range(len(p.counts)):
        count, weight = p.counts[group], p.weights[group]
        p.entering[group] = weight * (count >= p.most[group]) + place * (count >= p.least[group])
        p.leaving[group] = -weight * (count > p.most[group]) - place * (count > p.least[group])
    p.numbers[OVER], p.numbers[IS_CROWDED] = over, places > p.numbers[K]
    return is_broken or over > 0 or places > p.numbers[K]


@inline
def _adapted(weight: float, is_broken: bool, least: float) -> float:
    return min(max(weight * (GROWTH if is_broken else FADING), least), least * 2.0**20)


@inner
def learn(p: Penalties) -> None:
    numbers, least = p.numbers, p.numbers[LEAST_WEIGHT]
    for group in range(len(p.counts)):
        p.weights[group] = _adapted(p.weights[group], p.counts[group] > p.most[group], least)
    numbers[PLACES] = _adapted(numbers[PLACES], numbers[IS_CROWDED] > 0, least)
    numbers[RATE] = _adapted(numbers[RATE], numbers[OVER] > 0, least / numbers[MEAN_COST])


@inline
def of_closing(p: Penalties, site: int) -> int:
    """At most 0."""
    saved = p.numbers[RATE] * min(max(p.numbers[OVER], 0.0), p.costs[site])
    group = p.groups[site]
    left = -p.weights[group] * (p.counts[group] > p.most[group])
    return int(max((p.leaving[group] if p.numbers[IS_CROWDED] else left) - saved, -MOST_PENALTY))


@inner
def net_gains(p: Penalties, gains: Array, first: int, old: int) -> None:
    """Sets `net` for the 64 sites from `first`, and a move there from the site `old`."""
    group = p.groups[old] if old >= 0 else -1
    leaving, cost = (p.leaving[group], p.costs[old]) if old >= 0 else (0.0, 0.0)
    rate, over = p.numbers[RATE], p.numbers[OVER]
    start = np.uint64(first)
    for lane in range(np.uint64(LANES)):
        other, extra = p.groups[start + lane], p.costs[start + lane] - cost
        penalty = rate * (max(over + extra, 0.0) - max(over, 0.0) + THRIFT * extra)
        penalty += (p.entering[np.uint64(other)] + leaving) * (other != group)
        penalty = min(max(penalty, -MOST_PENALTY), MOST_PENALTY)
        p.net[start + lane] = gains[start + lane] - np.int32(penalty)
