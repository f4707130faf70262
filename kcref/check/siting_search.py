"""The checker's own exhaustive search, for a siting bound that has no proof."""

from collections.abc import Callable

import numpy as np

from kcref.check.costs import Instance
from kcref.check.limits import Choice
from kcref.model.service import Service
from kcref.rows.arrays import Array

SEARCHED_PAIRS = 2**22
"""The most in its table of rows by sites."""
MOST_STATES = 2**20


class GaveUp(Exception):
    pass


def can_serve(
    data: Instance,
    service: Service,
    fixed: Array,
    choice: Choice,
    radius: float,
    spare: int,
    stopped: Callable[[], bool],
) -> bool:
    """Whether some choice of centers leaves at most `spare` of the rows' worth unserved."""
    if data.n_rows * data.n_sites > SEARCHED_PAIRS:
        raise GaveUp
    ids, worth = np.arange(data.n_rows), service.worth
    rows = data.take_rows(ids)
    parts = [data.are_within(ids, rows, sites, radius) for _, sites in data.parts(data.sites, 1)]
    counts = np.hstack(parts).astype(np.int64)
    if service.exempts_centers:
        counts[ids, ids] = service.neighbors
    waiting = [(fixed, choice)]
    while waiting:
        if stopped():
            raise GaveUp
        chosen, choice = waiting.pop()
        if not choice.is_possible:
            continue
        lack = service.neighbors - counts[:, chosen].sum(axis=1)
        short = np.flatnonzero(lack > 0)
        places, others = choice.free, choice.usable
        table = counts[np.ix_(short, others)]
        options, gains = table.sum(axis=1), worth[short] @ (table > 0)
        most = np.sort(gains)[::-1][:places].sum()
        if max(worth[short][options < lack[short]].sum(), worth[short].sum() - most) > spare:
            continue
        if worth[short].sum() > spare:
            row = np.where((options >= lack[short]) & (worth[short] > 0), options, np.inf).argmin()
            site = others[np.where(table[row] > 0, gains, -1).argmax()]
        elif service.capacity is None or _fits(service, counts, chosen, spare, stopped):
            return True
        elif places and len(others):
            site = others[0]
        else:
            continue
        sites = np.array([site])
        waiting += [
            (chosen, choice.without(sites)),
            (np.append(chosen, site), choice.taking(sites)),
        ]
    return False


def _fits(
    service: Service, counts: Array, chosen: Array, spare: int, stopped: Callable[[], bool]
) -> bool:
    """Whether the rows can be assigned within the capacities, by dynamic programming.

    A state is the room that each center has left, and its value the least worth left out.
    """
    within, sizes = counts[:, chosen], service.amounts.units.tolist()
    if not spare and service.amounts.units[service.worth > 0].sum() > sum(service.rooms[chosen]):
        return False
    states = {tuple(service.rooms[chosen].tolist()): 0}
    for row in np.lexsort((*within.T, within.sum(axis=1))):
        size, worth, following = sizes[row], int(service.worth[row]), dict[tuple[int, ...], int]()
        centers = np.flatnonzero(within[row]).tolist()
        for left, lost in states.items():
            moves = [((*left[:c], left[c] - size, *left[c + 1 :]), lost) for c in centers]
            for state, value in [*moves, (left, lost + worth)]:
                if min(state, default=0) >= 0 and value < following.get(state, spare + 1):
                    following[state] = value
        if not (states := following):
            return False
        if len(states) > MOST_STATES or stopped():
            raise GaveUp
    return True
