"""The two passes, warm, against what this machine can multiply and read."""

import time
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np

from benchmarks.harness import Setting, apart, table, timed
from kcjax.parallel.threads import ordered_map
from kcjax.plan import plan
from kcjax.spaces.holding import hold, shard
from kcjax.tuning import tuning
from kcref.intake.validation import Variant, build_problem
from kcref.model.ranks import Ranks

FEW = (3, 128)
SIDE = 2048


def passes(setting: Setting) -> str:
    jobs = [(setting.pick(2**22, 2**26), columns) for columns in (2, 3, 12, 48, 784)]
    header = ["columns", "centers or witnesses", "pass", "JAX, % of bandwidth"]
    header += ["JAX, % of the product rate", "JAX / host scan", "JAX / host index"]
    return table(header, [line for lines in apart(_speeds, jobs) for line in lines])


def _best_time(work: Any) -> float:
    return min(timed(work)[1] for _ in range(4))


def _speeds(values: int, columns: int) -> list[list[Any]]:
    """On uniform rows. A ratio above 1 says that JAX is that much faster."""
    rng = np.random.default_rng(0)
    X, square = rng.random((values // columns, columns), np.float32), np.ones((SIDE, SIDE), "f4")
    reading, terms_a_second = _best_time(X.max), SIDE**3 / _best_time(lambda: square @ square)
    chosen = plan(problem := build_problem(X, 3, Variant("euclidean"), 0, Ranks()))
    parts = problem.whole_block().split(tuning().shard_values)
    on_jax, host = (replace(chosen, device=device) for device in ("jax", "host"))
    sorted_parts = [hold(host, part.points()) for part in parts]
    # A scan remembers its first row pass, so each timing gets new shards.
    kinds = [lambda own=own: [shard(own, part) for part in parts] for own in (on_jax, host)]
    kinds.append(lambda: sorted_parts)
    time.sleep(0.5)  # BLAS's threads spin for a while.
    lines = []
    for count in FEW:
        few = problem.sample[:count]
        costs = problem.costs(problem.sample, few)
        floor, radius = costs.min(axis=1).max(), float(np.quantile(costs, 0.05))
        bar = int((costs <= radius).sum(axis=1).max())
        questions = {
            "row": ("far", few, floor),
            "site": ("heavy", few, np.ones(count, int), radius, bar),
        }
        for name, (method, *given) in questions.items():
            ask = methodcaller(method, *given)
            jax, *others = (
                min(timed(list, ordered_map(ask, make()))[1] for _ in range(4)) for make in kinds
            )
            shares = reading / jax, X.size * count / jax / terms_a_second
            ratios = (own / jax for own in others)
            lines.append([columns, count, name, *(round(100 * own) for own in shares), *ratios])
    return lines
