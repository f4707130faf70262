"""A weighted swap search for covers in which each row needs several sites."""

import numpy as np

from kcjax.native.compiling import draw, inline, int64, native
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array

TRIED_SITES = 4


def multiple_cover(
    by_site: Entries,
    by_row: Entries,
    bonus: int,
    centers: Array,
    n_fixed: int,
    lacks: Array,
    budget: int,
    seed: int,
    cancel: Array,
) -> bool:
    """Move the sites `centers` in place, until no row `lacks` any. Returns whether none does."""
    room = np.ones((2, by_row.n_groups), np.int64), np.zeros((2, by_site.n_groups), np.int64)
    _swap(by_site, by_row, bonus, centers, n_fixed, lacks, *room, budget, np.array([seed]), cancel)
    return bool(lacks.max() <= 0)


@inline
def _shift(by_site: Entries, bonus: int, site: int, sign: int, lacks: Array) -> None:
    for at in range(by_site.starts[site], by_site.starts[site + 1]):
        lacks[by_site.keys[at]] -= sign
    if bonus:
        lacks[site] -= sign * bonus


@inline
def _loss(by_site: Entries, bonus: int, site: int, lacks: Array, weights: Array) -> int:
    """The weighted lack that closing `site` would add."""
    loss = 0
    for at in range(np.uint64(by_site.starts[site]), np.uint64(by_site.starts[site + 1])):
        row = by_site.keys[at]
        loss += weights[row] * (lacks[row] >= 0)
    if bonus:
        loss += weights[site] * min(bonus, max(0, lacks[site] + 1 + bonus))
    return loss


@native
def _swap(
    by_site: Entries,
    by_row: Entries,
    bonus: int,
    centers: Array,
    n_fixed: int,
    lacks: Array,
    rows: Array,
    sites: Array,
    budget: int,
    random: Array,
    cancel: Array,
) -> None:
    """Open a site near a row that lacks one, and close the center that is then missed least.

    A center counts `bonus` more for its own row. Rows that keep lacking gain weight.
    """
    weights = rows[0]
    lacking = rows[1]
    gains = sites[0]
    frozen_until = sites[1]
    step = 0
    for center in range(len(centers)):
        frozen_until[centers[center]] = -1
    last_center = -1
    while budget > 0 and not cancel[0] and n_fixed < len(centers):
        count = 0
        step = step + 1
        for row in range(len(lacks)):
            lacking[count] = row
            count += lacks[row] > 0
        if not count:
            return
        for site in range(len(gains)):
            gains[site] = 0
        for row in lacking[:count]:
            for at in range(np.uint64(by_row.starts[row]), np.uint64(by_row.starts[row + 1])):
                gains[by_row.keys[at]] += weights[row]
            budget -= by_row.starts[row + 1] - by_row.starts[row]
            if bonus:
                gains[row] += weights[row] * min(bonus, lacks[row] - 1)
        target = lacking[draw(random, count)]
        best = -(2**62)
        best_site = -1
        best_center = -1
        first = by_row.starts[target]
        size = by_row.starts[target + 1] - by_row.starts[target]
        for _ in range(TRIED_SITES):
            site = -1
            most = 0
            turn = draw(random, size)
            for at in range(size):
                other = int64(
                    by_row.keys[first + (at + turn if at + turn < size else at + turn - size)]
                )
                if gains[other] > most and 0 <= frozen_until[other] <= step:
                    site = other
                    most = gains[other]
            if site < 0:
                break
            gains[site], turn = 0, draw(random, len(centers) - n_fixed)
            _shift(by_site, bonus, site, 1, lacks)
            for at in range(len(centers) - n_fixed):
                center = n_fixed + (at + turn) % (len(centers) - n_fixed)
                change = most - _loss(by_site, bonus, centers[center], lacks, weights)
                budget -= 10 + by_site.starts[centers[center] + 1] - by_site.starts[centers[center]]
                if change > best and (center != last_center or len(centers) == n_fixed + 1):
                    best, best_site, best_center = change, site, center
            _shift(by_site, bonus, site, -1, lacks)
        if best_site >= 0:
            _shift(by_site, bonus, best_site, 1, lacks)
            _shift(by_site, bonus, centers[best_center], -1, lacks)
            frozen_until[centers[best_center]], frozen_until[best_site] = (
                step + 2 + draw(random, 2),
                -1,
            )
            centers[best_center] = best_site
        last_center = best_center
        budget = budget - 2 * len(lacks) - 8 * size
        if best <= 0:
            for row in lacking[:count]:
                weights[row] += lacks[row] > 0 or row == target
