"""What each heuristic is worth: the cases that use it, cold, with it and without it."""

import re
from dataclasses import replace

from benchmarks.grid import solve_variant
from benchmarks.harness import Setting, apart, table, tuned

NEVER = 2**62
SECONDS = 10
# A case is a set, a metric, K and a variant, as in grid.csv.
TOWNS, WORLD = "cities_DE,haversine,100,", "cities,haversine,20,outliers=0.01"
FLIGHTS, FEW_FLIGHTS = "flights,euclidean,50,", "flights,euclidean,10,"
SHORE, FASHION, WORDS = "shore,haversine,3,", "fashion,euclidean,10,", "words,cosine,10,"
DRILLS, BOARD = "rl1323,euclidean,20,", "u1817,euclidean,120,"
MANY_DRILLS, STATES = "pcb3038,euclidean,500,", "usa115475,euclidean,25,"
FREE_TOWNS = "cities_DE,haversine,100,anywhere"
HEURISTICS = [
    ("the packing bound", "packing=False", TOWNS, FLIGHTS),
    ("its weights, tried lower", "lower_tests=False", FLIGHTS, STATES),
    ("its hub sites", "lp_hub_sites=0", WORDS),
    ("its witnesses, given to the tree", "shared_witnesses=0", BOARD, "cities_CH,haversine,40,"),
    ("a second search for centers", "second_search=False", TOWNS, BOARD),
    ("zero-half cuts", "cuts=0", DRILLS, BOARD),
    ("strong branching", "tried_splits=1", DRILLS, BOARD),
    ("removing sets by their load", "worth_fixing=2.0", DRILLS, BOARD),
    ("small components apart", "small_component=0", MANY_DRILLS),
    ("a plain tree first", "quick_nodes=0", "TRR,euclidean,10,", FEW_FLIGHTS),
    ("every row a witness", "rows_per_center=0", BOARD, MANY_DRILLS),
    ("a ladder of lower levels", f"ladder_effort={NEVER}", "pcb3038,euclidean,10,", DRILLS),
    ("recentering on the witnesses", "recenterings=0", FEW_FLIGHTS, STATES),
    ("polishing on the rows", "polishing_moves=0", STATES, TOWNS),
    ("central sites from a pass", "central_sites=False", FEW_FLIGHTS, SHORE),
    ("central sites for sets", "centered_sets=0", FEW_FLIGHTS, SHORE),
    ("runners-up from a pass", "runners_up=0", FEW_FLIGHTS, SHORE),
    ("the lattice", "lattice_cells=0", SHORE),
    ("more witnesses under a screen", "screened_witnesses=0", FASHION),
    ("annealing for outliers", f"annealed_outliers={NEVER}", WORLD),
    ("a sample first, for outliers", f"sampled_outliers={NEVER}", WORLD),
    ("prices on the centers", "balancing_rounds=0", "cities_DE,haversine,100,capacity=1.25"),
    ("stand-ins", f"stand_ins={NEVER}", "cities,haversine,100,population coverage=0.95"),
    ("restarting a young tree of groups", "young_nodes=0", "TRR,euclidean,3,anywhere"),
    ("the packing bound on rims", "packing=False", FREE_TOWNS),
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
    return f"{result.seconds:.1f} s" if result.status == "optimal" else f"{result.gap:.1%}"


def _label(case: str) -> str:
    name, _, k, variant = case.split(",")
    return f"{name}, K={k} {variant}".strip()
