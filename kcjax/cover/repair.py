"""Exact re-solving of the few centers around a witness that the swap search leaves out."""

import numpy as np

from kcjax.cover.branch_and_cut import TreeSearch
from kcjax.cover.reduction import reduce_question
from kcjax.data.incidence import Entries
from kcref.cover.set_cover import Verdict
from kcref.model.arrays import Array, largest

FREED_SETS = 8
MOST_MISSED = 3
REPAIR_WORK = 10_000_000


def repair(lists: Entries, rows: Entries, chosen: Array, cancel: Array) -> tuple[Array | None, int]:
    """As many sets as `chosen` that cover everything, or None; and the work done.

    `lists` are the sets, and `rows` is the same question as an incidence.
    """
    work = 0
    while True:
        own = lists.select(chosen)
        times = np.bincount(own.keys, minlength=lists.n_keys)
        missed = np.flatnonzero(times == 0)
        if not 0 < len(missed) <= MOST_MISSED:
            return None if len(missed) else chosen, work
        # Count each element by how many of the witness's own sets hold it, and once more outward.
        nearness = np.bincount(missed[:1], minlength=lists.n_keys)
        for _ in range(2):
            loads = rows.loads(nearness * 1000 // nearness.max())[: lists.n_groups]
            near = lists.select(np.flatnonzero(loads))
            nearness = np.bincount(near.keys, np.repeat(loads[loads > 0], near.sizes), lists.n_keys)
        freed = largest(np.add.reduceat(nearness[own.keys], own.starts[:-1]), FREED_SETS)
        left = times - np.bincount(own.select(freed).keys, minlength=lists.n_keys)
        local = reduce_question(
            rows.select(np.append(np.flatnonzero((left == 0) & (times > 0)), missed[0])), 0
        )
        tree = TreeSearch(local.lists, len(freed), 0)
        answer = tree.run(REPAIR_WORK, cancel)
        work += local.work + tree.work + 20 * len(near.keys)
        if answer.verdict is not Verdict.COVERED:
            return None, work
        chosen = np.union1d(np.delete(chosen, freed), local.sites[list(answer.sets)])
