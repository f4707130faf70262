"""Cases drawn at random from set, metric, size, K and variant, to find the worst corners."""

import math
import re
from itertools import count, islice
from typing import NamedTuple

import numpy as np

import kcjax
from benchmarks.grid import call_of
from benchmarks.harness import Setting, apart, table, tuned
from benchmarks.releases import Call

SECONDS, TENTH_SECONDS, WORST = 5, 3, 5
PLANAR = ["euclidean", "manhattan", "chebyshev", "cosine"]
METRICS = dict.fromkeys(["cities", "cities_DE", "cities_US", "shore"], ("haversine", "manhattan"))
METRICS |= dict.fromkeys(["flights", "falls", "sports", "network", "words"], tuple(PLANAR))
METRICS |= {"fashion": (*PLANAR, "jaccard")}
VARIANTS = ["", "outliers=0.01", "outliers=0.001", "neighbors=2", "coverage=0.95", "quotas=2"]
VARIANTS += ["budget=0.8"]
FEWEST_ROWS, MOST_IN_MEMORY, MOST_CENTERS = 2000, 500_000, 1000
TWO_WAYS = [("cities", "haversine", 50_000, 40), ("flights", "euclidean", 30_000, 20)]
SAME_PROBLEMS = [
    ("outliers=0.05", "coverage=0.95"),
    ("", "most=4"),
    ("", "budget=3"),
    ("", "capacity=100"),
]


class Drawn(NamedTuple):
    name: str
    metric: str
    rows: int
    k: int
    variant: str
    seed: int


class Ending(NamedTuple):
    gap: float
    """In true distance. Under cosine, that is the chord."""
    has_no_bound: bool
    seconds: float


def drawn(setting: Setting, seed: int) -> Drawn:
    """The size and K are uniform on a logarithmic scale."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(list(METRICS)))
    metric, variant = str(rng.choice(METRICS[name])), str(rng.choice(VARIANTS))
    assert setting.real
    most = len(np.load(setting.real / f"{name}.npy", mmap_mode="r"))
    most = min(most, MOST_IN_MEMORY) if variant and "outliers" not in variant else most
    rows = round(math.exp(rng.uniform(math.log(FEWEST_ROWS), math.log(most))))
    k = 2 * round(math.exp(rng.uniform(0, math.log(min(MOST_CENTERS, rows // 20) / 2))))
    return Drawn(name, metric, rows, k, variant, seed)


def with_capacities(case: Drawn) -> Drawn:
    """Every other case has unequal demands."""
    variant = "capacity=1.25" + " population" * (case.seed % 2)
    return case._replace(variant=variant, rows=min(case.rows, MOST_IN_MEMORY))


def cliffs(setting: Setting) -> str:
    return _report(setting, [drawn(setting, seed) for seed in range(setting.pick(3, 60))])


def crowded_cliffs(setting: Setting) -> str:
    seeds = range(100, 100 + setting.pick(2, 20))
    return _report(setting, [with_capacities(drawn(setting, seed)) for seed in seeds])


def two_ways(setting: Setting) -> str:
    """One problem, posed plainly and under a rule that changes nothing."""
    lines = []
    for name, metric, rows, k in TWO_WAYS[: setting.pick(1, None)]:
        for ways in SAME_PROBLEMS:
            jobs = [(setting, Drawn(name, metric, rows, k, way, 0), SECONDS) for way in ways]
            first, second = (own.gap for own in apart(_ending, jobs))
            is_alike = second <= 1.5 * first + 0.01
            lines.append(
                [name, k, ways[0] or "plain", f"{first:.1%}", ways[1], f"{second:.1%}", is_alike]
            )
    return table(
        ["set", "K", "posed as", "gap", "and as", "gap", "within 1.5 times and a point"], lines
    )


def _report(setting: Setting, cases: list[Drawn]) -> str:
    cases = [case for case in cases if re.search(setting.filter, ",".join(map(str, case)))]
    found = apart(_ending, [(setting, case, SECONDS) for case in cases])
    worst = sorted(zip(found, cases, strict=True), reverse=True)[:WORST]
    gaps = np.array([own.gap for own in found])
    return (
        f"Of {len(cases)} cases, {(gaps == 0).sum()} are proven, {(gaps > 0.5 + 1e-9).sum()} have "
        f"a gap above 50%, and {sum(own.has_no_bound for own in found)} a bound of 0. The mean gap "
        f"is {gaps.mean():.1%}. {sum(own.seconds > SECONDS + 2 for own in found)} end over 2 s "
        f"late, and the last after {max(own.seconds for own in found):.1f} s. The worst:\n\n"
    ) + table(
        ["set", "metric", "rows", "K", "variant", "gap"],
        [[*case[:5], f"{own.gap:.1%}"] for own, case in worst],
    )


def tenfold(setting: Setting) -> str:
    cases = (drawn(setting, seed) for seed in count(100))
    large = (case for case in cases if case.rows >= 50 * FEWEST_ROWS)
    lines = []
    for case in islice(large, setting.pick(1, 8)):
        tenth = case._replace(rows=case.rows // 10)
        [few] = apart(_ending, [(setting, tenth, TENTH_SECONDS)])
        [every] = apart(_ending, [(setting, case, 10 * few.seconds, few.gap)])
        ratio = f"{'over ' * (every.gap > few.gap + 1e-9)}{every.seconds / few.seconds:.1f}"
        lines.append([*case[:5], f"{few.gap:.1%}", few.seconds, every.seconds, ratio])
    lines.sort(key=lambda line: -line[-2] / line[-3])  # type: ignore[operator]
    header = ["set", "metric", "rows", "K", "variant", "gap", "a tenth, s", "all, s", "ratio"]
    return table(header, lines[:WORST])


def call_for(setting: Setting, case: Drawn, seconds: float) -> Call:
    X = setting.rows(case.name)
    rng = np.random.default_rng(case.seed)
    X = X[np.sort(rng.choice(len(X), case.rows, replace=False))]
    if case.metric == "cosine":
        X = X - X.mean(axis=0, dtype=np.float32)  # A row of zeros has no direction.
    X = X.mean() < X if case.metric == "jaccard" else X
    row = {"set": case.name, "metric": case.metric, "k": str(case.k), "variant": case.variant}
    people = np.ceil(rng.lognormal(7, 1.5, len(X)))
    if "capacity" in case.variant:
        people = np.minimum(people, people.sum() // case.k // 2)  # Each row must fit a center.
    return call_of(setting, row | {"seconds": str(seconds)}, X, people)


def _ending(setting: Setting, case: Drawn, seconds: float, gap: float = 0.0) -> Ending:
    name, arguments, keywords = call_for(setting, case, seconds)
    degree = 2 if case.metric == "cosine" else 1
    with tuned(setting):
        result = getattr(kcjax, name)(*arguments, **keywords, gap=1 - (1 - gap) ** degree)
    has_no_bound = result.objective > 0 == result.lower_bound
    return Ending(1 - (1 - result.gap) ** (1 / degree), has_no_bound, result.seconds)
