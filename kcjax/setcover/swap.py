"""Weighted swap search, in the manner of vertex-weighting tabu search.

Keep k centers, each at a site. Pick an uncovered witness, and make the swap that covers it at the
least loss of covered weight. Witnesses that stay uncovered gain weight, which pushes the search
off plateaus. It finds covers; it never proves that there is none.

Moving center c to site s changes the covered weight by gain[s] + relief[c, s] - loss[c]. All three
are kept up to date, so a step looks at 64 sites at once and never lists a site's witnesses.
"""

from typing import NamedTuple

import numpy as np

from kcjax.native.compiling import (
    LANES,
    NO_BITS,
    ONE,
    draw,
    inline,
    inner,
    int64,
    lowest_bit,
    native,
)
from kcjax.native.lanes import LEAST, add_where, largest_sum
from kcjax.parallel.meter import spend
from kcjax.setcover.incidence import Entries
from kcref.rows.arrays import Array, aligned_empty

RANDOM, UNCOVERED, WORK, STEP, FREE_PAGE, PAGES, LAST_SITE, EARLIER_SITE = range(8)
CENTER, NEXT, USERS = range(3)
MOST_WEIGHT = 2**28
CLOSED = 2**40
"""The loss of a center that is one too many."""


class _State(NamedTuple):
    rows: Entries
    blocks: Entries
    weights: Array
    times_covered: Array
    owner: Array
    """For each witness, the sum of the centers that cover it: the center, if there is one."""
    stamps: Array
    uncovered: Array
    place: Array
    """Where each uncovered witness stands in `uncovered`."""
    gain: Array
    """For each site, the uncovered weight in its reach."""
    centers: Array
    """The site of each; -1 for none."""
    loss: Array
    """For each center, the weight that it alone covers."""
    frozen_until: Array
    relief: Array
    """Pages of 64: how much of a center's loss each site of a block reaches. Page 0 is blank."""
    page_of: Array
    pages: Array
    """For each page its center, the block's next page, and how many witnesses add to it."""
    first_page: Array
    counters: Array


_FOR_EACH_WITNESS = ("times_covered", "owner", "stamps", "uncovered", "place")


class Outcome(NamedTuple):
    sites: Array
    missed: Array
    """The witnesses that `sites` leave uncovered."""


def swap_search(
    rows: Entries,
    start: Array,
    weights: Array,
    k: int,
    spare: int,
    budget: int,
    anneals: bool,
    seed: int,
    cancel: Array,
) -> Outcome:
    """Search the incidence `rows` from the distinct sites `start`, raising `weights` in place.

    Ends when at most `spare` witnesses are uncovered, or after about `budget` nanoseconds of work.
    With many outliers, weights learn too slowly, and a search that `anneals` does better.
    """
    count = rows.n_groups
    n_centers = max(k, len(start))
    while weights.sum() > MOST_WEIGHT and weights.max() > 1:
        weights -= weights // 2
    centers = np.full(n_centers, -1)
    n_pages = 2 + min(len(rows.keys), n_centers * rows.n_keys)
    centers[: len(start)] = start
    state = _State(
        rows,
        rows.regrouped(),
        weights,
        **{name: np.zeros(count, np.int64) for name in _FOR_EACH_WITNESS},
        gain=np.zeros(rows.n_keys * LANES, np.int32),
        centers=centers,
        loss=np.zeros(n_centers, np.int64),
        frozen_until=np.zeros(n_centers, np.int64),
        relief=aligned_empty((n_pages * LANES,), np.int32),
        page_of=np.zeros((n_centers, rows.n_keys), np.uint32),
        pages=np.empty((n_pages, 3), np.uint32),
        first_page=np.zeros(rows.n_keys, np.uint32),
        counters=np.array([seed, 0, 0, 0, 0, 0, -1, -1]),
    )
    state.relief[:LANES] = 0
    _search(state, k, spare, min(budget, 300 * MOST_WEIGHT), anneals, cancel)
    # Pages that outgrow the cache make every step slower.
    pace = 0.3 + min(2.0, state.counters[PAGES] / 100_000)
    spend(pace * state.counters[WORK] + 50 * len(rows.keys) + 200 * count)
    missed = state.uncovered[: state.counters[UNCOVERED]]
    return Outcome(np.array(sorted(set(centers.tolist()) - {-1}), np.int64), missed)


@inner
def _add_gain(s: _State, row: int, amount: int) -> None:
    for at in range(s.rows.starts[row], s.rows.starts[row + 1]):
        add_where(s.gain, s.rows.keys[at] * LANES, s.rows.masks[at], amount)
    s.counters[WORK] += 60 + 12 * (s.rows.starts[row + 1] - s.rows.starts[row])


@inner
def _add_relief(s: _State, row: int, center: int, sign: int) -> None:
    """`center` now covers `row` alone (+1), or no longer does (-1)."""
    amount = sign * s.weights[row]
    pages = s.pages
    s.loss[center] += amount
    for at in range(s.rows.starts[row], s.rows.starts[row + 1]):
        block = s.rows.keys[at]
        page = s.page_of[center, block]
        if not page:
            if s.counters[FREE_PAGE]:
                page = np.uint32(s.counters[FREE_PAGE])
                s.counters[FREE_PAGE] = pages[page, NEXT]
            else:
                s.counters[PAGES] += 1
                page = np.uint32(s.counters[PAGES])
                pages[page, USERS] = 0
                for lane in range(LANES):
                    s.relief[page * LANES + lane] = 0
            pages[page, CENTER], pages[page, NEXT] = center, s.first_page[block]
            s.page_of[center, block] = s.first_page[block] = page
        add_where(s.relief, page * LANES, s.rows.masks[at], amount)
        pages[page, USERS] += sign
        if not pages[page, USERS]:
            before = s.first_page[block]
            if before == page:
                s.first_page[block] = pages[page, NEXT]
            else:
                while pages[before, NEXT] != page:
                    before = pages[before, NEXT]
                pages[before, NEXT] = pages[page, NEXT]
            pages[page, NEXT] = s.counters[FREE_PAGE]
            s.counters[FREE_PAGE] = page
            s.page_of[center, block] = 0
    s.counters[WORK] += 60 + 27 * (s.rows.starts[row + 1] - s.rows.starts[row])


@inline
def _list_uncovered(s: _State, row: int) -> None:
    _add_gain(s, row, s.weights[row])
    s.uncovered[s.counters[UNCOVERED]], s.place[row] = row, s.counters[UNCOVERED]
    s.counters[UNCOVERED] += 1


@inner
def _move(s: _State, center: int, site: int) -> None:
    """Put `site`, or -1 for none, in `center`. Witnesses in reach of both sites are not touched."""
    old = s.centers[center]
    blocks = s.blocks
    stamp = 2 * s.counters[STEP] + 1
    s.centers[center] = site
    first, stop = (
        (blocks.starts[old // LANES], blocks.starts[old // LANES + 1]) if old >= 0 else (0, 0)
    )
    for at in range(first, stop):
        s.stamps[blocks.keys[at]] = stamp * np.int64(
            blocks.masks[at] >> np.uint64(old % LANES) & ONE
        )
    for at in range(blocks.starts[max(site, 0) // LANES], blocks.starts[site // LANES + 1]):
        row = np.int64(blocks.keys[at])
        if not blocks.masks[at] >> np.uint64(site % LANES) & ONE:
            continue
        if s.stamps[row] == stamp:
            s.stamps[row] = 0
            continue
        if s.times_covered[row] == 0:
            _add_gain(s, row, -s.weights[row])
            _add_relief(s, row, center, 1)
            s.counters[UNCOVERED] -= 1
            last = s.uncovered[s.counters[UNCOVERED]]
            s.uncovered[s.place[row]], s.place[last] = last, s.place[row]
        elif s.times_covered[row] == 1:
            _add_relief(s, row, s.owner[row], -1)
        s.times_covered[row] += 1
        s.owner[row] += center
    for at in range(first, stop):
        row = np.int64(blocks.keys[at])
        if s.stamps[row] == stamp:
            s.stamps[row] = 0
            s.times_covered[row] -= 1
            s.owner[row] -= center
            if s.times_covered[row] == 0:
                _add_relief(s, row, center, -1)
                _list_uncovered(s, row)
            elif s.times_covered[row] == 1:
                _add_relief(s, row, s.owner[row], 1)
    s.counters[WORK] += 27 * (stop - first)


@inline
def _cheapest_center(s: _State) -> int:
    cheapest = -1
    least = CLOSED
    for center in range(len(s.centers)):
        if s.loss[center] < least and s.frozen_until[center] < s.counters[STEP]:
            cheapest = center
            least = s.loss[center]
    s.counters[WORK] += 2 * len(s.centers)
    return cheapest


@inner
def _best_swap(s: _State, target: int) -> tuple[int, int, int]:
    """The best change, center and site that cover `target`; the center is -1 if there is none."""
    counters = s.counters
    cheapest = _cheapest_center(s)
    best = -CLOSED
    best_center = -1
    best_page = 0
    best_block = 0
    best_mask = NO_BITS
    ties = 0
    for at in range(s.rows.starts[target], s.rows.starts[target + 1]):
        block = int64(s.rows.keys[at])
        mask = s.rows.masks[at]
        for recent in (counters[LAST_SITE], counters[EARLIER_SITE]):
            if recent // LANES == block:
                mask &= ~(ONE << np.uint64(recent % LANES))
        center = cheapest
        page = 0
        following = int64(s.first_page[block])
        while mask:
            if center >= 0 and s.frozen_until[center] < counters[STEP]:
                change = (
                    largest_sum(s.gain, block * LANES, s.relief, page * LANES, mask)
                    - s.loss[center]
                )
                if change >= best:
                    ties = ties + 1 if change == best else 1
                    if ties == 1 or draw(counters, ties) == 0:
                        best, best_center, best_page = change, center, page
                        best_block, best_mask = block, mask
            counters[WORK] += 30
            if not following:
                break
            page = following
            center, following = int64(s.pages[page, CENTER]), int64(s.pages[page, NEXT])
    site = -1
    most = LEAST
    ties = 0
    while best_mask:
        lane = lowest_bit(best_mask)
        value = s.gain[best_block * LANES + lane] + s.relief[best_page * LANES + lane]
        if value >= most:
            most, ties = value, ties + 1 if value == most else 1
            if ties == 1 or draw(counters, ties) == 0:
                site = best_block * LANES + lane
        best_mask &= best_mask - ONE
    return best, best_center, site


@native
def _search(s: _State, k: int, spare: int, budget: int, anneals: bool, cancel: Array) -> None:
    counters, blocks = s.counters, s.blocks
    for center in range(len(s.centers)):
        site = s.centers[center]
        for at in range(blocks.starts[max(site, 0) // LANES], blocks.starts[site // LANES + 1]):
            if blocks.masks[at] >> np.uint64(site % LANES) & ONE:
                s.times_covered[blocks.keys[at]] += 1
                s.owner[blocks.keys[at]] += center
    for row in range(len(s.weights)):
        if s.times_covered[row] == 0:
            _list_uncovered(s, row)
        elif s.times_covered[row] == 1:
            _add_relief(s, row, s.owner[row], 1)
    for _ in range(len(s.centers) - k):
        counters[STEP] += 1
        center = _cheapest_center(s)
        _move(s, center, np.int64(-1))
        s.loss[center] = CLOSED

    budget += counters[WORK]
    while counters[UNCOVERED] > spare and counters[WORK] < budget and not cancel[0]:
        counters[STEP] += 1
        counters[WORK] += 600
        before = counters[UNCOVERED]
        target = s.uncovered[draw(counters, before)]
        change, center, site = _best_swap(s, target)
        if anneals and -change > draw(counters, 1 + before // 64) >> draw(counters, np.int64(8)):
            continue
        # The ban on a site also runs out without a move, since it may be the target's only one.
        counters[EARLIER_SITE] = counters[LAST_SITE]
        counters[LAST_SITE] = s.centers[center] if center >= 0 else -1
        if center >= 0:
            _move(s, center, site)
            s.frozen_until[center] = counters[STEP] + 1
        if counters[UNCOVERED] >= before and not anneals:
            stuck = s.uncovered[draw(counters, counters[UNCOVERED])]
            s.weights[stuck] += 1
            _add_gain(s, stuck, np.int64(1))
