"""What each heuristic is worth: the cases that use it, cold, with it and without it."""

import re
from dataclasses import replace

from benchmarks.grid import solve_variant
from benchmarks.harness import Setting, apart, table, tuned

NEVER = 2**62
SECONDS = 12
# A case is a set, a metric, K and a variant, as in grid.csv.
TOWNS, WORLD = "cities_DE,haversine,100,", "cities,haversine,20,outliers=0.01"
FLIGHTS, SHORE = "flights,euclidean,10,", "shore,haversine,3,"
BOARD, DRILLS = "u1817,euclidean,100,", "pcb3038,euclidean,500,"
CROWDED = "cities,haversine,200,capacity=1.25"
HEURISTICS = [
    ("the packing bound", "packing=False", TOWNS, "flights,euclidean,50,"),
    ("its weights, tried lower", "lower_tests=False", "cities,haversine,10000,"),
    ("its hub sites", "lp_hub_sites=0", "words,cosine,10,"),
    ("a second search for centers", "second_search=False", "pcb3038,euclidean,150,"),
    ("zero-half cuts", "cuts=0", BOARD),
    ("strong branching", "tried_splits=1", "u1817,euclidean,30,"),
    ("removing sets by their load", "worth_fixing=2.0", BOARD),
    ("small components apart", "small_component=0", DRILLS),
    ("a plain tree first", "quick_nodes=0", "TRR,euclidean,10,"),
    ("every row a witness", "rows_per_center=0", "u1817,euclidean,130,"),
    ("probing lower levels", f"probing_effort={NEVER}", "pcb3038,euclidean,20,"),
    ("recentering on the witnesses", "recenterings=0", FLIGHTS),
    ("polishing on the rows", "polishing_moves=0", "cities,haversine,100,"),
    ("central sites from a pass", "central_sites=False", SHORE),
    ("runners-up from a pass", "runners_up=0", SHORE),
    ("rims and cores first", "centroids=False", "Syn-20000000x12,euclidean,3,"),
    ("bounds from the first scan", "unscanned_share=0.0", "Syn-20000000x12,euclidean,3,"),
    ("scanning before sorting", "sorting_work=0", "falls,euclidean,3,"),
    ("sorting after scanning", "sorting_work=1073741824", "falls,euclidean,7,"),
    ("sorting at once", f"resident_centers={NEVER}", "falls,euclidean,10,"),
    ("a net to start from", "net_columns=0", "flights,euclidean,500,"),
    ("a level that yields", "level_give=0.0", "cities,haversine,50,outliers=0.01"),
    ("centers in reserve", "reserved_share=0.0", "flights,euclidean,500,"),
    ("a test before a dear pass", "pretest_share=0.0", "sports,manhattan,20,outliers=0.01"),
    ("the lattice", "lattice_cells=0", SHORE),
    ("more witnesses under a screen", "screened_witnesses=0", "fashion,euclidean,10,"),
    ("annealing for outliers", f"annealed_outliers={NEVER}", WORLD),
    ("a sample first, for outliers", f"sampled_outliers={NEVER}", WORLD),
    ("separated groups", "groups_per_center=0", "sports,manhattan,20,outliers=0.01"),
    ("a weighted summary", f"summarized_outliers={NEVER}", "shore,haversine,20,outliers=0.01"),
    ("prices under a budget", "ruled_priced_rows=0", "cities_DE,haversine,50,budget=0.8"),
    ("the smoothed dual ascent", f"many_siting_rows={NEVER}", "cities_CH,haversine,30,neighbors=2"),
    ("prices on the centers", "balancing_rounds=0", "cities_DE,haversine,100,capacity=1.25"),
    (
        "aggregating rows",
        f"aggregated_rows={NEVER}",
        "cities,haversine,100,population coverage=0.95",
    ),
    ("the same, under capacities", f"coarse_rows={NEVER}", CROWDED),
    ("the same, for neighbors", f"coarse_rows={NEVER}", "cities,haversine,100,neighbors=2"),
    ("apportioning the first centers", "apportioned_share=99.0", CROWDED),
    ("throwing several centers", "centers_per_throw=0", CROWDED),
    ("inner rows, as a center moves", "inner_rows=0", CROWDED),
    ("whole centers for groups", "branches_on_groups=False", "iris,euclidean,10,capacity=1"),
    ("swaps for neighbors", "multiple_cover_work=0", "cities_DE,haversine,50,neighbors=2"),
    ("exchanges for coverage", "exchanges=0", "cities_DE,haversine,20,coverage=0.95"),
    ("reallocating single rows", "reallocation_work=0", "iris,euclidean,10,capacity=1"),
    ("the packing bound on rims", "packing=False", f"{TOWNS}anywhere"),
]


def heuristics(setting: Setting) -> str:
    chosen = [own for own in HEURISTICS if re.search(setting.filter, " ".join(own))]
    chosen = chosen if setting.full or setting.filter else chosen[:1]
    runs = [(case, off) for _, off, *cases in chosen for case in cases]
    runs = [*dict.fromkeys((case, "") for case, _ in runs), *runs]
    found = dict(zip(runs, apart(_outcome, [(setting, *run) for run in runs]), strict=True))
    lines = [
        [
            *([name, f"`{off.replace(str(NEVER), '2**62')}`"] if case == cases[0] else ["", ""]),
            _label(case),
            found[case, ""],
            found[case, off],
        ]
        for name, off, *cases in chosen
        for case in cases
    ]
    return table(["heuristic", "switched off by", "case", "with", "without"], lines)


def _outcome(setting: Setting, case: str, off: str) -> str:
    row = dict(zip(["set", "metric", "k", "variant"], case.split(","), strict=True))
    with tuned(replace(setting, tuning=(*setting.tuning, *off.split()))):
        result = solve_variant(setting, row | {"seconds": str(SECONDS)}, setting.rows(row["set"]))
    return f"{result.seconds:.1f} s" if result.status == "optimal" else f"{result.gap:.2%}"


def _label(case: str) -> str:
    name, _, k, variant = case.split(",")
    return f"{name}, K={k} {variant}".strip()
