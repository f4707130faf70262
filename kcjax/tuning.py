"""The thresholds, switches and efforts of kcjax's search, in one frozen table. It is not public.

No value within its range changes what is proven: only how soon. Work is in rough nanoseconds.
docs/benchmarks.md says what the heuristics that can be switched off are worth.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from typing import Any

from kcref.search.levels import ANY, LevelTuning, knob


@dataclass(frozen=True)
class Tuning(LevelTuning):
    # The plan.
    tiny_terms: int = knob(2**17, 0, ANY, "values times centers: it ends before Numba has loaded")
    tiny_centers: int = knob(10, 0, ANY, "with more, the plain loop is too slow")
    plain_work: int = knob(250_000_000, 0, ANY, "what the plain loop gets of a tiny problem")
    plain_start_terms: int = knob(2**28, 0, ANY, "the plain loop answers sooner than a compiler")
    screened_columns: int = knob(32, 0, ANY, "wider rows are traversed through a screen")
    indexed_columns: int = knob(64, 0, ANY, "with more, boxes rule out too little")
    evenly_split_columns: int = knob(3, 0, ANY, "maps have no far rows to set apart")
    held_rows: int = knob(500_000, 0, ANY, "more rows are seen only by passes")
    held_values: int = knob(2**24, 0, ANY, "the index copies them in float64")
    held_screened_values: int = knob(2**28, 0, ANY, "a screen copies them in float32")
    held_sites: int = knob(2**16, 0, ANY, "more sites are found by passes")
    held_map_sites: int = knob(500_000, 0, ANY, "on a map, a witness reaches few leaves")
    held_screened_rows: int = knob(2**17, 0, ANY, "or sites: a screen lists what each reaches")
    outlier_pairs: int = knob(2**22, 0, ANY, "outliers times sites held, for each center")
    screened_outlier_pairs: int = knob(2**20, 0, ANY, "a screen measures every such pair")
    resident_values: int = knob(2**28, 0, ANY, "a rank keeps so many sorted between passes")
    resident_centers: int = knob(8, 0, ANY, "fewer take few passes")
    lattice_cells: int = knob(2**21, 0, 2**30, "its flags must stay in cache; 0 for none")
    jax_values: int = knob(2**27, 0, ANY, "on fewer, the scans are over before JAX has loaded")
    scans_in_place: bool = knob(True, False, True, "an array needs no lattice, and no checksums")
    sorting_work: int = knob(250, 0, 2**30, "for a narrow row: what scans must cost to be sorted")
    accelerator: bool = knob(False, False, True, "plan as if JAX had one")
    warming_rows: int = knob(2**22, 0, ANY, "Numba loads while more rows are checked")

    # Farthest-first.
    plain_traversal_terms: int = knob(2**22, 0, ANY, "NumPy is done before Numba has loaded")
    bucketed_picks: int = knob(8000, 0, ANY, "NumPy's buckets are done before Numba has loaded")
    bucketed_rows: int = knob(2**21, 0, ANY, "likewise")
    traversed_values: int = knob(2**26, 0, ANY, "more are traversed in batches, not sorted")
    full_traversal_terms: int = knob(2**30, 0, ANY, "under a limit, greedy first sees all rows")
    pool_rows_per_center: int = knob(256, 1, ANY, "in few dimensions the far rows lie together")
    pool_values: int = knob(2**21, 0, ANY, "the most in a pool of narrow rows")
    screened_pool: int = knob(2048, 1, ANY, "the most rows in a pool of wide ones")
    unsorted_centers: int = knob(16, 0, ANY, "for more, sorting a block pays")
    remembered_rows: int = knob(2**24, 0, ANY, "so many keep a ceiling between batches")

    # The working set and its passes.
    sampled_sites: int = knob(4000, 1, ANY, "held at first, where not all are")
    net_sites: int = knob(20_000, 1, ANY, "held at first besides, on a map")
    net_rows: int = knob(2**16, 1, ANY, "the cells that a lattice decides on")
    sifted_rows: int = knob(2**16, 0, ANY, "a pass gathers so many from its cells, and then looks")
    kept_road_distances: int = knob(2**26, 0, ANY, "of the witnesses' balls, 8 bytes each")
    kept_pairs: int = knob(2**25, 0, ANY, "a screen's lists, of 8 bytes each")
    shard_values: int = knob(2**24, 1, ANY, "fewer shards make better trees")
    least_pass_spacing: int = knob(100_000_000, 10**6, ANY, "each pass unsettles both searches")
    spacing_share: float = knob(0.06, 0.0, 99.0, "the most of a time limit between two passes")
    far_rows: int = knob(8000, 0, ANY, "the most that a row pass keeps")
    far_share: float = knob(0.9, 0.0, 1.0, "it keeps rows from this share of the radius")
    streamed_far_share: float = knob(0.99, 0.0, 1.0, "or this, where rows are not kept sorted")
    priced_sites: int = knob(2000, 1, ANY, "the most overloaded sites that a pass keeps")
    retested_values: int = knob(2**23, 0, ANY, "of those, for weights that hold at a lower radius")
    centroids: bool = knob(True, False, True, "the first scan looks around the clusters' means")
    tested_witnesses: int = knob(1024, 0, ANY, "with more, only a last refutation is tested")
    worthy_share: float = knob(0.6, 0.0, 1.0, "an easy one only if it closes so much of the gap")
    useful_sites: int = knob(20_000, 1, ANY, "the most that such a test keeps, at first")
    runners_up: int = knob(8000, 0, ANY, "needless now, but they often save a pass")

    # The restricted master.
    round_work: int = knob(3_000_000, 10**6, ANY, "what the Python around one question costs")
    screened_witnesses: int = knob(24, 0, ANY, "a screen takes these for the price of one")
    rows_per_center: int = knob(64, 0, ANY, "with fewer, a hard question takes every row")

    # Coarsening.
    coarse_outliers: int = knob(400, 1, ANY, "the coarse rows keep so many that are left out")
    most_coarse_rows: int = knob(
        2**17, 1, ANY, "or fewer, so that there are no more rows than this"
    )
    coarse_rows_per_center: int = knob(24, 0, 999, "and so many for each center")
    least_run: float = knob(3.0, 1.0, 1e9, "a coarse row must stand for so many")
    coarse_work: int = knob(2_000_000_000, 0, ANY, "the first round of the coarse search")
    coarse_share: float = knob(0.2, 0.0, 99.0, "and the most of a time limit that it takes")
    coarse_gap: float = knob(0.04, 0.0, 1.0, "it ends sooner at this gap")
    coarse_gain: float = knob(
        0.5, 0.01, 1.0, "no round follows once its gap is this share of the true one"
    )
    lifting_loss: float = knob(
        0.03, 0.0, 0.5, "its weights are first tried so far below its radius"
    )

    # Set cover.
    swap_work: int = knob(6_000_000, 0, 2**40, "a swap search at effort 0")
    swap_work_per_entry: int = knob(900, 0, 2**20, "more of it on a larger question")
    swap_work_per_cell: int = knob(60, 0, 2**20, "less of it where the tree is quick")
    quick_swap_work_per_entry: int = knob(450, 0, 2**20, "before dominance, about as much")
    annealed_outliers: int = knob(32, 1, ANY, "from so many on, weights learn too slowly")
    reduced_pairs: int = knob(4_000_000, 1, ANY, "under limits, more in reach skip dominance")
    small_component: int = knob(200, 0, ANY, "so many sets are solved apart; 0 for none")
    tree_work: int = knob(100_000_000, 1000, 2**40, "branch and cut at effort 0")
    tree_witnesses: int = knob(4000, 0, ANY, "it keeps a dense inverse for each level")
    close_gap: float = knob(2.0, 1.0, 99.0, "an LP so many sets short promises a proof")
    quick_nodes: int = knob(300, 0, ANY, "with few centers, so many do without cuts")
    cuts: int = knob(20, 0, 200, "zero-half cuts in a round; 0 for none")
    root_cut_rounds: int = knob(40, 0, 200, "other nodes get one")
    least_cut_gain: float = knob(0.007, 0.0, 1.0, "the share of the gap that earns another")
    tried_splits: int = knob(2, 1, 20, "strong branching")
    trial_pivots: int = knob(25, 0, 999, "in each child of a tried split")

    # The packing bound, on the second thread.
    packing: bool = knob(True, False, True, "weights from the LP, at ever higher levels")
    lp_iterations: int = knob(100, 1, 9999, "between two exchanges of rows and sites")
    first_level: float = knob(0.6, 0.1, 0.99, "as a share of the best radius")
    net_rows_per_center: int = knob(4, 0, 999, "the LP starts on a net of so many rows")
    net_rows_per_outlier: int = knob(
        3, 0, 999, "if many are left out, on so many sparse rows for each"
    )
    net_columns: int = knob(16, 0, ANY, "with more, a net takes too long")
    tested_share: float = knob(0.5, 0.0, 1.0, "weights that call for fewer of k get no pass")
    lp_sites: int = knob(64, 0, ANY, "so many more overloaded sites join it in a step")
    level_patience: int = knob(3, 1, 99, "the steps over which its pace is taken")
    level_steps: int = knob(40, 1, 999, "the most at one level")
    idle_steps: int = knob(8, 1, ANY, "after so many, a row or site leaves the LP")
    idle_weight: float = knob(0.02, 0.0, 1.0, "a lighter row is idle, as a share of a site's")
    idle_cover: float = knob(0.995, 0.9, 2.0, "unless it is covered less than this")
    hopeless_share: float = knob(0.01, 0.0, 9.0, "what a wholly missed row may add to the LP")
    most_loss: float = knob(0.06, 0.0, 0.9, "the share of the weights kept in reserve for a pass")
    lp_rows: int = knob(32, 1, ANY, "the fewest that join it in a step")
    screened_lp_rows: int = knob(96, 1, ANY, "a screen takes these for the price of a few")
    lp_hub_sites: int = knob(2048, 0, ANY, "in many dimensions, a few sites are everyone's best")
    many_outliers: int = knob(500, 0, ANY, "past 10 a center, so many more make each level slow")
    most_overload: float = knob(2.0, 1.5, 1e9, "of a site, or of k, before the LP is scaled back")
    lp_sites_with_outliers: int = knob(5, 1, ANY, "that join it in a step, for each center")
    head_start: int = knob(300_000_000, 0, ANY, "most solves end before the second thread")
    few_centers_head_start: int = knob(1_800_000_000, 0, ANY, "and few centers need it less")
    head_start_share: float = knob(0.04, 0.0, 99.0, "and the most of a time limit that it takes")
    least_stretch: int = knob(100_000_000, 1, ANY, "between two meetings of the threads")
    most_stretch: int = knob(1_500_000_000, 1, ANY, "likewise")
    stretch_share: float = knob(0.15, 0.0, 1.0, "between those, of the work so far")

    # The paper's tree.
    tree_whole_samples: int = knob(256, 0, 4096, "so few all bound the nodes, from the start")
    tree_samples: int = knob(1024, 2, 4096, "the most that do")
    tree_far_share: float = knob(0.95, 0.0, 1.0, "a row joins them from this share of alpha")
    tree_nodes: int = knob(128, 1, 4096, "the most that are selected at once")
    tree_candidates: int = knob(2**26, 0, ANY, "the most that those may have together")
    tree_far_rows: int = knob(2**15, 1, ANY, "a pass keeps so many, which often spares the next")
    tree_listed_rows: int = knob(2**18, 0, ANY, "a pass lists the candidates of a box with so few")
    screened_balls: int = knob(32, 1, 4096, "the balls with which it scans")
    # Centers anywhere.
    rim_pairs: int = knob(2**25, 2**12, ANY, "sites times witnesses, in a question at effort 0")
    steps_per_rim_pass: int = knob(2, 1, 99, "of the LP, between two passes over the rims")
    rim_packing_share: int = knob(2, 1, 99, "its thread's work, for each unit of another line")

    # Capacities.
    lumps: int = knob(1200, 1, 2**40, "so many stand for the demand at first")
    lumps_per_center: int = knob(10, 0, 999, "and so many more")
    flow_work: int = knob(8000, 1, 2**30, "for each lump, of the swaps at one level at effort 0")
    ascent_steps: int = knob(160, 1, 9999, "of the first run of the dual ascent")
    ascent_runs: int = knob(20, 0, 20, "each is twice as long as the last; 0 for none")
    exact_work_per_pair: int = knob(50_000, 0, ANY, "of the swaps, before the exact search begins")
    transport_routes: int = knob(600, 0, ANY, "a MILP over more would outlast the tie-break")

    def __post_init__(self) -> None:
        for entry in fields(self):
            least, most = entry.metadata["range"]
            if not least <= getattr(self, entry.name) <= most:
                raise ValueError(f"{entry.name} must be from {least} to {most}")


_CURRENT = ContextVar("tuning", default=Tuning())  # noqa: B039


def tuning() -> Tuning:
    return _CURRENT.get()


@contextmanager
def overridden(**changes: Any) -> Iterator[None]:
    """For tests and benchmarks."""
    token = _CURRENT.set(replace(tuning(), **changes))
    try:
        yield
    finally:
        _CURRENT.reset(token)
