"""`python -m kcjax.cover.precompile` fills Numba's cache, so that no solve has to wait for it."""

import functools
import multiprocessing
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kcjax.anywhere.fast_grouping import FastGrouping
from kcjax.cover.capacities.allocation import allocated
from kcjax.cover.capacities.demand import Demand
from kcjax.cover.capacities.knapsacks import Knapsacks
from kcjax.cover.capacities.searching import FlowSearch
from kcjax.cover.packer import Packer
from kcjax.cover.working_set import WorkingSet
from kcjax.native import cache
from kcjax.plan import plan
from kcjax.setcover.containment import Known
from kcjax.setcover.incidence import Entries
from kcjax.setcover.node import CoverNode
from kcjax.setcover.portfolio import can_cover
from kcjax.setcover.reduction import reduce_question
from kcjax.setcover.splitting import candidates
from kcjax.setcover.zero_half import find_cuts
from kcjax.spaces import screened  # noqa: F401
from kcjax.spaces.dijkstra import fast_dijkstra
from kcjax.spaces.holding import hold
from kcjax.spaces.host_scanner import HostScanner
from kcjax.spaces.index import build_index
from kcjax.spaces.nearby import nearby_centers
from kcjax.spaces.screens import bits, differences  # noqa: F401
from kcjax.streaming.lattice import lattice_cells, sift
from kcref.distances.network import Adjacency
from kcref.driver.ledger import Ledger
from kcref.formulations.anywhere.shapes import Shapes
from kcref.intake.arguments import ANYWHERE
from kcref.intake.validation import Variant, build_problem
from kcref.model.cover import Cover
from kcref.model.ranks import Ranks
from kcref.model.service import Siting
from kcref.search.loop import advance


def precompile() -> None:
    """In two processes, because Numba compiles on one core."""
    if is_compiled():
        return
    other = multiprocessing.get_context("spawn").Process(
        target=compile_here, args=(["set cover", "capacities", "anywhere"],)
    )
    other.start()
    compile_here(["index", "screens"])
    other.join()
    compile_here(list(PARTS))


def compile_here(parts: Sequence[str]) -> None:
    token = cache.IS_WANTED.set(cache.IS_WANTED.get() or (lambda: True))
    try:
        for part in parts:
            if not is_compiled([part]):
                PARTS[part]()
    finally:
        cache.IS_WANTED.reset(token)


@functools.cache
def load_once() -> None:
    """Has Numba set itself up, and read the most used functions from its cache."""
    _set_cover()


def is_compiled(parts: Iterable[str] | None = None) -> bool:
    """This module's imports reach every native function."""
    return not {*map(_part_of, cache.missing())} & set(PARTS if parts is None else parts)


def _part_of(module: str) -> str:
    folder = module.split(".")[1]
    if "screen" in module:
        return "screens"
    if folder in ("spaces", "streaming") or module.endswith(
        ("relaxation", "incidence", "containment")
    ):
        return "index"
    if "capacities" in module:
        return "capacities"
    return folder if folder == "anywhere" else "set cover"


def _set_cover() -> None:
    # Three pairs cannot cover two triangles. Only a cut or a split shows that.
    pairs = ~np.eye(3, dtype=bool)
    can_cover(covers := np.kron(np.eye(2, dtype=bool), pairs), 3, 0, lambda: False)
    reduced = reduce_question(Entries.of_matrix(covers.T), Cover.plain(6, 3, 0))
    node = CoverNode(reduced.lists, reduced.cover)
    node.improve(9.0, 9)
    find_cuts(node, 1, np.random.default_rng(0))
    candidates(node.with_rows(covers[:1], np.ones(1, np.int64), are_cuts=True), 1)


def _capacities() -> None:
    problem = build_problem(np.eye(3), 2, Variant(siting=Siting(capacity=2)), 0, Ranks())
    demand = Demand(chosen := plan(problem), WorkingSet(chosen))
    first = allocated(demand, problem.spares, 0.0, np.inf, bool)[0]
    advance(FlowSearch(demand, 0, np.zeros(1, np.int64)), Ledger(problem.goal, first, 1.0))
    incidence, sizes = Entries.of_matrix(np.eye(2, dtype=bool)), np.arange(1, 3)
    for are_whole in (True, False):
        Knapsacks(incidence, sizes, sizes, are_whole).values(sizes)


def _anywhere() -> None:
    problem = build_problem(rows := np.eye(3), 1, Variant(sites=ANYWHERE), 0, Ranks())
    FastGrouping(Shapes(problem), 1, 0.1).run(rows, np.ones(3, bool), 1, bool)


def _spaces(metrics: Sequence[str], width: int) -> None:
    rows = np.random.default_rng(0).random((200, 70))
    ones = np.ones(2, np.int64)
    for metric in metrics:
        X = rows > 0.9 if metric == "jaccard" else rows[:, :width]
        chosen = plan(problem := build_problem(X, 2, Variant(metric), 0, Ranks()))
        space = hold(chosen, problem.load(), "curve")
        few = problem.spares
        space.opener()(few, -1)
        space.far(space.points, 0.1)
        space.heavy(few, ones, 0.1, 0)
        space.outside(few, 0.1, Known.none())
        packer = Packer(chosen, WorkingSet(chosen), 0, np.zeros(1, np.int64))
        ledger = Ledger(problem.goal, space.measure(few), 1.0)
        for _ in range(2):
            advance(packer, ledger)
        for dtype in (np.float32, np.float64) if width == 2 else ():
            HostScanner("sum", few.values.astype(dtype)).extents(few.values)
            if cells := lattice_cells(problem):
                sift(cells, few.values.astype(dtype), np.ones(1, bool))


def _index() -> None:
    _spaces(["euclidean"], 2)
    nearby_centers(build_index(np.eye(1), "euclidean", "none"), np.eye(1), 1)
    fast_dijkstra(Adjacency.of(ends := np.zeros(1, np.int64), ends, np.ones(1), 1), ends)
    lists = Entries.of_matrix(np.eye(1, dtype=bool)).site_lists(np.ones(1, np.uint64))[1]
    lists.select(np.zeros(1, np.int64)).by_block()


PARTS: dict[str, Callable[[], None]] = {
    "index": _index,
    "set cover": _set_cover,
    "screens": lambda: _spaces(["jaccard", "cosine", "manhattan"], 70),
    "capacities": _capacities,
    "anywhere": _anywhere,
}

if __name__ == "__main__":
    precompile()
