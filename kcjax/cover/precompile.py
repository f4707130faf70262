"""`python -m kcjax.cover.precompile` fills Numba's cache, so that no solve has to wait for it."""

import functools
import multiprocessing

import numpy as np

from kcjax.cover.node import Node
from kcjax.cover.packer import Packer
from kcjax.cover.portfolio import can_cover
from kcjax.cover.reduction import reduce_question
from kcjax.cover.splitting import candidates
from kcjax.cover.working_set import WorkingSet
from kcjax.cover.zero_half import find_cuts
from kcjax.data import dominance
from kcjax.data.holding import hold
from kcjax.data.incidence import Entries
from kcjax.data.lattice import lattice_cells, sift
from kcjax.native import cache
from kcjax.siting import knapsacks
from kcjax.siting.multiple_cover import multiple_cover
from kcjax.siting.reseating import reseat
from kcref.model.ranks import Ranks
from kcref.model.validation import Variant, build_problem


def precompile() -> None:
    """In two processes, because Numba compiles on one core."""
    if is_compiled():
        return
    other = multiprocessing.get_context("spawn").Process(target=_set_cover)
    other.start()
    _geometry()
    _siting()
    other.join()
    _set_cover()


def compile_here() -> None:
    _geometry()
    _set_cover()
    _siting()


@functools.cache
def load_once() -> None:
    """Has Numba set itself up, and read the most used functions from its cache."""
    _set_cover()


def is_compiled() -> bool:
    """This module's imports reach every native function."""
    return cache.is_filled()


def _set_cover() -> None:
    # Three pairs cannot cover two triangles. Only a cut or a split shows that.
    pairs = ~np.eye(3, dtype=bool)
    can_cover(covers := np.kron(np.eye(2, dtype=bool), pairs), 3, 0)
    node = Node(reduce_question(Entries.of_matrix(covers.T), 0).lists, 0)
    node.improve(9.0, 9)
    find_cuts(node, 1, np.random.default_rng(0))
    candidates(node.with_rows(covers[:1], np.ones(1, np.int64), are_cuts=True), 1)


def _siting() -> None:
    lists, ones = (
        Entries.of_matrix(np.eye(1, dtype=bool)).site_lists(np.ones(1, np.uint64))[1],
        np.ones(1, np.int64),
    )
    for room in (1, 2 * knapsacks.WHOLE_ROOM):
        knapsacks.collect(lists, ones, room * ones, ones, 0 * ones, notes=True)
    reseat(lists, ones, ones, 0 * ones, 0 * ones, 0, 1, 1, ones)
    multiple_cover(lists, lists, 0, 0 * ones, 0, 0 * ones, 1, 1, ones)


def _geometry() -> None:
    problem = build_problem(np.random.default_rng(0).random((200, 2)), 2, Variant(), 0, Ranks())
    held, few = WorkingSet(problem, problem.sample), problem.sample[:2]
    held.rows.opener()(few, -1)
    held.rows.far(few)
    hold(problem, problem.sample, roughly=True)
    held.sites.recentered(few, np.arange(2), np.arange(2))
    packed = held.sites.packed_masks(few, 0.1)
    dominance.useful_sites(packed, packed[:1], 1)
    packer = Packer(problem, held, 0, np.zeros(1, np.int64))
    for _ in range(2):
        packer.step(0.0, 1.0, few)
    for metric in ("jaccard", "cosine"):
        wide = build_problem(np.eye(40), 2, Variant(metric), 0, Ranks())
        space, some = WorkingSet(wide, wide.sample).rows, wide.spares
        space.recentered(some, np.arange(2), np.arange(2))
        space.incidence(some, space.measure(some).cost)
        space.far(space.points)
    if cells := lattice_cells(problem):
        for dtype in (np.float32, np.float64):
            sift(cells, few.values.astype(dtype), np.ones(1, bool))


if __name__ == "__main__":
    precompile()
