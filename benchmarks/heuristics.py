"""What each heuristic is worth: the cases that use it, cold, with it and without it."""

import re
from dataclasses import replace

from benchmarks.grid import solve_variant
from benchmarks.harness import Setting, apart, table, tuned

NEVER = 2**62
SECONDS = 12
# A case is a set, a metric, K and a variant, as in grid.csv.
TOWNS, WORLD = "cities_DE,haversine,100,", "cities,haversine,20,outliers=0.01"
SHORE = "shore,haversine,3,"
BOARD, DRILLS = "u1817,euclidean,100,", "pcb3038,euclidean,500,"
CROWDED = "cities,haversine,200,capacity=1.25"
HEURISTICS = [
    ("the packing bound", "packing=False", TOWNS),
    ("its hub sites", "lp_hub_sites=0", "words,cosine,10,"),
    ("zero-half cuts", "cuts=0", BOARD),
    ("strong branching", "tried_splits=1", "u1817,euclidean,30,"),
    ("small components apart", "small_component=0", DRILLS),
    ("every row a witness", "rows_per_center=0", "u1817,euclidean,130,"),
    ("scanning before sorting", "sorting_work=0", "falls,euclidean,3,"),
    ("a net to start from", "net_columns=0", "flights,euclidean,500,"),
    ("the lattice", "lattice_cells=0", SHORE),
    ("annealing for outliers", f"annealed_outliers={NEVER}", WORLD),
    ("coarsening", "least_run=1e9", "cities,haversine,100,population coverage=0.95"),
    ("lumps, under capacities", f"lumps={2**30}", CROWDED),
    ("the dual ascent", "ascent_runs=0", CROWDED),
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
