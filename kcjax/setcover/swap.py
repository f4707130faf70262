"""Weighted swap search for the covering model, in the manner of vertex-weighting tabu search.

Keep up to k centers, each at a site. Pick a witness that lacks a center, and make the swap that
serves it at the least loss of weight. Witnesses that stay short gain weight, which pushes the
search off plateaus. A broken limit counts like one more short witness, in `penalties.py`. The
search finds covers; it never proves that there is none.

Moving center c to site s changes the weight served by gain[s] + relief[c, s] - loss[c]. All three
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
from kcjax.setcover import penalties
from kcjax.setcover.incidence import Entries
from kcjax.setcover.penalties import Penalties
from kcref.model.amounts import coarsened
from kcref.model.cover import Cover
from kcref.rows.arrays import Array, aligned_empty

RANDOM, SHORT, MISSED, WORK, STEP, FREE_PAGE, PAGES, LAST_SITE, EARLIER_SITE = range(9)
CENTER, NEXT, USERS = range(3)
MOST_WEIGHT = 2**28
CLOSED = 2**40
"""The loss of a center that is one too many."""
FINE_UNIT = 16
"""Under limits a witness's weight counts so many times, so that a penalty can be a part of it."""


class _State(NamedTuple):
    rows: Entries
    blocks: Entries
    weights: Array
    worths: Array
    needs: Array
    own_sites: Array
    times_covered: Array
    owner: Array
    """For each witness, the sum of the centers that cover it: the center, if there is one."""
    stamps: Array
    changed: Array
    short: Array
    """The witnesses that lack a center, and have a site in reach."""
    place: Array
    """Where each stands in `short`."""
    gain: Array
    """For each site, the weight of the short witnesses in its reach."""
    center_at: Array
    """For each site, its center or -1."""
    opened: Array
    """For each block, the mask of the sites that have a center."""
    centers: Array
    """The site of each; -1 for none."""
    best_centers: Array
    loss: Array
    """For each center, the weight that cannot do without it."""
    frozen_until: Array
    relief: Array
    """Pages of 64: how much of a center's loss each site of a block reaches. Page 0 is blank."""
    page_of: Array
    pages: Array
    """For each page its center, the block's next page, and how many witnesses add to it."""
    first_page: Array
    penalties: Penalties
    counters: Array


_FOR_EACH_WITNESS = ("times_covered", "owner", "stamps", "short", "place")


class Outcome(NamedTuple):
    sites: Array
    is_cover: bool


def swap_search(
    rows: Entries,
    cover: Cover,
    start: Array,
    weights: Array | None,
    aim: int,
    budget: int,
    seed: int,
    cancel: Array,
) -> Outcome:
    """Search the incidence `rows` from the distinct sites `start`, raising `weights` in place.

    Ends when at most the worth `aim` is missed, or after about `budget` nanoseconds of work.
    Where many witnesses are left out, weights learn too slowly. Given none, it anneals instead.
    """
    count, n_sites = rows.n_groups, rows.n_keys * LANES
    k = min(cover.k, max(int(cover.needs.sum()), len(start)))
    if cover.limits:
        # A budget may allow far more centers than it can pay for.
        k = min(k, 2 * len(start) + 64)
    total = int(cover.worths.sum())
    worths = coarsened(np.append(cover.worths, aim), total, 2**60, upward=True)
    unit = FINE_UNIT if cover.limits else 1
    most = MOST_WEIGHT // (unit * cover.most_need)
    if anneals := weights is None:
        weights = coarsened(cover.worths, total, 1 << most.bit_length() - 3, upward=True)
    while weights.sum() > most and weights.max() > 1:
        weights -= weights // 2
    centers = np.full(max(k, len(start)), -1)
    centers[: len(start)] = start
    n_pages = 2 + min(len(rows.keys) * cover.most_need, len(centers) * rows.n_keys)
    gain = np.zeros(n_sites, np.int32)
    state = _State(
        rows,
        rows.regrouped(),
        weights * unit,
        worths[:-1],
        np.array(cover.needs, np.int64),
        np.array(cover.own_sites, np.int64),
        **{name: np.zeros(count, np.int64) for name in _FOR_EACH_WITNESS},
        changed=np.zeros(count + 1, np.int64),
        gain=gain,
        center_at=np.full(n_sites, -1, np.int32),
        opened=np.zeros(rows.n_keys, np.uint64),
        centers=centers,
        best_centers=centers.copy(),
        loss=np.zeros(len(centers), np.int64),
        frozen_until=np.zeros(len(centers), np.int64),
        relief=aligned_empty((n_pages * LANES,), np.int32),
        page_of=np.zeros((len(centers), rows.n_keys), np.uint32),
        pages=np.empty((n_pages, 3), np.uint32),
        first_page=np.zeros(rows.n_keys, np.uint32),
        penalties=penalties.of(cover, gain, unit * float(weights.sum()) / max(1, len(start) or k)),
        counters=np.array([seed, 0, 0, 0, 0, 0, 0, -1, -1]),
    )
    state.relief[:LANES] = 0
    _search(state, k, worths[-1], min(budget, 300 * most), unit * (not anneals), cancel)
    weights[:] = state.weights // unit
    # Pages that outgrow the cache make every step slower.
    pace = 0.3 + min(2.0, state.counters[PAGES] / 100_000)
    spend(pace * state.counters[WORK] + 50 * len(rows.keys) + 200 * count + n_sites)
    sites = np.sort(centers[centers >= 0])
    is_own = (cover.own_sites >= 0) & (state.center_at[cover.own_sites] >= 0)
    missed = np.flatnonzero((state.times_covered < cover.needs) & ~is_own)
    return Outcome(sites, cover.may_miss(missed) and cover.allows(sites))


@inner
def _add_gain(s: _State, row: int, amount: int) -> None:
    for at in range(s.rows.starts[row], s.rows.starts[row + 1]):
        add_where(s.gain, s.rows.keys[at] * LANES, s.rows.masks[at], amount)
    s.counters[WORK] += 60 + 12 * (s.rows.starts[row + 1] - s.rows.starts[row])


@inner
def _add_relief(s: _State, row: int, center: int, sign: int) -> None:
    """Another site in reach of `row` could now stand in for `center` (+1), or no longer (-1)."""
    amount = sign * s.weights[row]
    pages = s.pages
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
def _note_short(s: _State, row: int, sign: int) -> None:
    s.counters[MISSED] += sign * s.worths[row]
    if s.rows.starts[row] == s.rows.starts[row + 1]:
        return
    if sign > 0:
        s.short[s.counters[SHORT]], s.place[row] = row, s.counters[SHORT]
    else:
        last = s.short[s.counters[SHORT] - 1]
        s.short[s.place[row]], s.place[last] = last, s.place[row]
    s.counters[SHORT] += sign


@inner
def _account(s: _State, row: int, sign: int) -> None:
    """Adds what `row` counts for in the gains, losses and reliefs (+1), or takes it off (-1)."""
    lack, own = s.needs[row] - s.times_covered[row], s.own_sites[row]
    if lack < 0:
        return
    amount = sign * s.weights[row]
    if own >= 0 and s.center_at[own] >= 0:
        s.loss[s.center_at[own]] += amount * (lack + 1)
        _add_relief(s, row, np.int64(s.center_at[own]), sign)
        return
    if lack:
        _add_gain(s, row, amount)
        _note_short(s, row, sign)
        if own >= 0:
            s.gain[own] += amount * (lack - 1)
    if s.times_covered[row] == 1:
        s.loss[s.owner[row]] += amount
        if not lack:
            _add_relief(s, row, s.owner[row], sign)
    elif s.times_covered[row]:
        for at in range(s.rows.starts[row], s.rows.starts[row + 1]):
            bits = s.rows.masks[at] & s.opened[s.rows.keys[at]]
            while bits:
                center = np.int64(s.center_at[int64(s.rows.keys[at]) * LANES + lowest_bit(bits)])
                s.loss[center] += amount
                if not lack:
                    _add_relief(s, row, center, sign)
                bits &= bits - ONE


@inline
def _place(s: _State, center: int, site: int, sign: int) -> None:
    if site >= 0:
        s.center_at[site] = center if sign > 0 else -1
        s.opened[site // LANES] ^= ONE << np.uint64(site % LANES)
        penalties.note(s.penalties, site, sign)


@inline
def _stamp(s: _State, site: int, change: int, count: int) -> int:
    """Notes the `change` in the count of each witness in reach. Returns how many are listed."""
    blocks = s.blocks
    for at in range(blocks.starts[max(site, 0) // LANES], blocks.starts[site // LANES + 1]):
        if blocks.masks[at] >> np.uint64(site % LANES) & ONE:
            row = np.int64(blocks.keys[at])
            s.changed[count] = row
            count += not s.stamps[row]
            s.stamps[row] += change
    s.counters[WORK] += 14 * (
        blocks.starts[site // LANES + 1] - blocks.starts[max(site, 0) // LANES]
    )
    return count


@inner
def _move(s: _State, center: int, site: int) -> None:
    """Put `site`, or -1 for none, in `center`. Witnesses in reach of both sites are not touched."""
    old = s.centers[center]
    listed = _stamp(s, site, np.int64(1), _stamp(s, old, np.int64(-1), np.int64(0)))
    count = 0
    for at in range(listed):
        row = s.changed[at]
        own = s.own_sites[row]
        if s.stamps[row] or (own >= 0 and own in (old, site)):
            _account(s, row, np.int64(-1))
            s.changed[count] = row
            count += 1
    _place(s, center, old, np.int64(-1))
    _place(s, center, site, np.int64(1))
    s.centers[center] = site
    for at in range(count):
        row = s.changed[at]
        s.times_covered[row] += s.stamps[row]
        s.owner[row] += center * s.stamps[row]
        s.stamps[row] = 0
        _account(s, row, np.int64(1))


@inline
def _cheapest_center(s: _State) -> tuple[int, int, int]:
    """The one that would be missed least, and its loss; and one that has no site, or -1."""
    cheapest, least, empty = -1, CLOSED, -1
    for center in range(len(s.centers)):
        site, loss = s.centers[center], s.loss[center]
        if s.penalties.are_any and site >= 0:
            loss += penalties.of_closing(s.penalties, site)
        if (loss < least or not s.loss[center]) and s.frozen_until[center] < s.counters[STEP]:
            if site < 0:
                empty = center
            elif loss < least:
                cheapest, least = center, loss
    s.counters[WORK] += (2 + 6 * s.penalties.are_any) * len(s.centers)
    return cheapest, least, empty


@inline
def _charge(s: _State, center: int, block: int) -> None:
    """Works out the net gains of the block's sites, if they replace `center`."""
    if s.penalties.are_any:
        s.counters[WORK] += 60
        penalties.net_gains(s.penalties, s.gain, block * LANES, s.centers[center])


@inner
def _best_swap(s: _State, target: int) -> tuple[int, int, int]:
    """The best change, center and site that serve `target`; the center is -1 if there is none."""
    counters, gains = s.counters, s.penalties.net
    cheapest, loss, empty = _cheapest_center(s)
    best, best_center = -CLOSED, -1
    best_page = best_block = ties = 0
    best_mask = NO_BITS
    if s.penalties.are_any and loss < 0:
        # Closing a center mends a limit by more than it loses.
        best, best_center = -loss, cheapest
    for at in range(s.rows.starts[target], s.rows.starts[target + 1]):
        block = int64(s.rows.keys[at])
        mask = s.rows.masks[at] & ~s.opened[block]
        for recent in (counters[LAST_SITE], counters[EARLIER_SITE]):
            if recent // LANES == block:
                mask &= ~(ONE << np.uint64(recent % LANES))
        # The candidates are an empty center, the cheapest, and each one that has a page here.
        center, page, following = empty if empty >= 0 else cheapest, 0, int64(s.first_page[block])
        while mask:
            if center >= 0 and s.frozen_until[center] < counters[STEP]:
                _charge(s, center, block)
                change = largest_sum(gains, block * LANES, s.relief, page * LANES, mask)
                change -= s.loss[center]
                if change >= best:
                    ties = ties + 1 if change == best else 1
                    if ties == 1 or draw(counters, ties) == 0:
                        best, best_center, best_page = change, center, page
                        best_block, best_mask = block, mask
            counters[WORK] += 30
            if center == empty and cheapest != empty and not page:
                center = cheapest
            elif following:
                page = following
                center, following = int64(s.pages[page, CENTER]), int64(s.pages[page, NEXT])
            else:
                break
    site, most, ties = -1, LEAST, 0
    _charge(s, max(best_center, 0), best_block)
    while best_mask:
        lane = lowest_bit(best_mask)
        value = gains[best_block * LANES + lane] + s.relief[best_page * LANES + lane]
        if value >= most:
            most, ties = value, ties + 1 if value == most else 1
            if ties == 1 or draw(counters, ties) == 0:
                site = best_block * LANES + lane
        best_mask &= best_mask - ONE
    return best, best_center, site


@inner
def _open_greedily(s: _State, center: int) -> None:
    """At the site that gains most, if any gains."""
    site, most = -1, 0
    for other in range(len(s.gain)):
        if s.gain[other] > most and s.center_at[other] < 0:
            site, most = other, s.gain[other]
    s.counters[WORK] += 2 * len(s.gain)
    _move(s, center, site)


@inner
def _begin(s: _State, k: int, is_greedy: bool) -> None:
    for center in range(len(s.centers)):
        _place(s, center, s.centers[center], np.int64(1))
        for at in range(_stamp(s, s.centers[center], np.int64(1), np.int64(0))):
            row = s.changed[at]
            s.times_covered[row] += 1
            s.owner[row] += center
            s.stamps[row] = 0
    for row in range(len(s.weights)):
        _account(s, row, np.int64(1))
    for _ in range(len(s.centers) - k):
        s.counters[STEP] += 1
        center = _cheapest_center(s)[0]
        _move(s, center, np.int64(-1))
        s.loss[center] = CLOSED
    for center in range(len(s.centers) if is_greedy else 0):
        if s.centers[center] < 0 and s.loss[center] < CLOSED:
            _open_greedily(s, center)


@native
def _search(s: _State, k: int, aim: int, budget: int, raise_by: int, cancel: Array) -> None:
    """A short witness's weight rises by `raise_by`. At 0 it anneals, and ends at its best."""
    counters, limits = s.counters, s.penalties
    _begin(s, k, not raise_by and not limits.are_any)
    least_missed = 2**62
    total = worth = 0
    for row in range(len(s.weights)):
        total, worth = total + s.weights[row], worth + s.worths[row]
    budget += counters[WORK]
    while not cancel[0]:
        is_broken = limits.are_any and penalties.refresh(limits)
        if not is_broken and counters[MISSED] < least_missed and not raise_by:
            least_missed = counters[MISSED]
            for center in range(len(s.centers)):
                s.best_centers[center] = s.centers[center]
        is_served = counters[MISSED] <= aim or not counters[SHORT]
        if (is_served and not is_broken) or counters[WORK] >= budget:
            break
        counters[STEP] += 1
        counters[WORK] += 600
        before = counters[MISSED]
        if is_broken and (is_served or not draw(counters, 1 + counters[SHORT])):
            target = draw(counters, len(s.weights))
        else:
            target = s.short[draw(counters, counters[SHORT])]
        change, center, site = _best_swap(s, target)
        if limits.are_any:
            penalties.learn(limits)
        if not raise_by:
            missed = int(before / max(1, worth) * total)
            heat = 1 + min(missed, total - missed) // max(64, 3 * k)
            if -change > draw(counters, max(1, heat)) >> draw(counters, np.int64(8)):
                continue
        # The ban on a site also runs out without a move, since it may be the target's only one.
        counters[EARLIER_SITE] = counters[LAST_SITE]
        counters[LAST_SITE] = s.centers[center] if center >= 0 else -1
        if center >= 0:
            _move(s, center, site)
            s.frozen_until[center] = counters[STEP] + 1
        if counters[MISSED] >= before and raise_by and counters[SHORT]:
            stuck = s.short[draw(counters, counters[SHORT])]
            _account(s, stuck, np.int64(-1))
            s.weights[stuck] += raise_by
            _account(s, stuck, np.int64(1))
    for turn in range(2 * len(s.centers) if least_missed < 2**62 else 0):
        # All that must move are closed first, since two centers cannot share a site.
        center = turn % len(s.centers)
        if s.centers[center] != s.best_centers[center]:
            _move(s, center, s.best_centers[center] if turn >= len(s.centers) else np.int64(-1))
