"""The tie-break against the least mean distance at the same radius, which a MILP finds."""

import numpy as np

import kcjax
from benchmarks.datasets import known, load
from benchmarks.harness import Setting, table, timed
from kcref.rows.arrays import Array


def mean_trip(setting: Setting) -> str:
    ks = {row["instance"]: int(row["k"]) for row in known(setting.data, "published_optima")}
    lines = []
    for name in (f"pmed{number}" for number in range(1, setting.pick(3, 11))):
        X, k = load(setting.data, name), ks[name]
        without = kcjax.solve(X, k, metric="precomputed", tie_break="none")
        result = kcjax.solve(X, k, metric="precomputed")
        before, mean = (own.summary(X).mean_distance for own in (without, result))
        least, seconds = timed(_least_mean, X, k, result.radius)
        excess = f"{round(mean / least - 1, 9) + 0:.2%}"
        lines.append([name, k, before, mean, least, excess, result.seconds, seconds])
    header = ["set", "K", "mean without", "with", "least", "excess", "solve, s", "MILP, s"]
    return table(header, lines)


def _least_mean(distances: Array, k: int, radius: float) -> float:
    """The p-median over the pairs within `radius`, by HiGHS."""
    from scipy import optimize, sparse

    (rows, sites), (n_rows, n_sites) = np.nonzero(distances <= radius), distances.shape
    goes, opens = sparse.eye_array(len(rows)), sparse.eye_array(n_sites, format="csr")
    of_row = sparse.eye_array(n_rows, format="csc")[:, rows]
    matrix = sparse.block_array(
        [[of_row, None], [goes, -opens[sites]], [None, np.ones((1, n_sites))]]
    )
    counts = n_rows, len(rows), 1
    found = optimize.milp(
        np.append(distances[rows, sites], np.zeros(n_sites)),
        integrality=np.repeat([0, 1], [len(rows), n_sites]),
        bounds=(0, 1),
        constraints=(matrix, np.repeat([1, -1, k], counts), np.repeat([1, 0, k], counts)),
        options={"mip_rel_gap": 0},
    )
    return found.fun / n_rows
