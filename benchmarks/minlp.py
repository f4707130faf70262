"""The MINLP of the paper's Section 2.2 with the ordering of Section 4.1.3, on SCIP."""

from itertools import pairwise

import numpy as np
from pyscipopt import Model, quicksum

from kcref.rows.arrays import Array


def solve(X: Array, k: int, time_limit: float, gap: float = 0.0) -> tuple[Array | None, float]:
    """The best centers found, if any, and the lower bound."""
    samples, clusters, attributes = range(len(X)), range(k), range(X.shape[1])
    low, high = X.min(axis=0), X.max(axis=0)
    big = float(((high - low) ** 2).sum())
    model = Model()
    model.hideOutput()
    worst = model.addVar(ub=big, obj=1)
    mu = [[model.addVar(lb=low[a], ub=high[a]) for a in attributes] for _ in clusters]
    is_center = [[model.addVar(vtype="B") for _ in samples] for _ in clusters]
    for s in samples:
        own = model.addVar(ub=big)
        belongs = [model.addVar(vtype="B") for _ in clusters]
        model.addCons(worst >= own)
        model.addCons(quicksum(belongs) == 1)
        for c in clusters:
            distance = model.addVar(ub=big)
            model.addCons(distance >= quicksum((mu[c][a] - X[s, a]) ** 2 for a in attributes))
            model.addCons(own - distance <= 0)
            model.addCons(own - distance >= -big * (1 - belongs[c]))
            model.addCons(belongs[c] >= is_center[c][s])
            for a in attributes:
                slack = (high[a] - low[a]) * (1 - is_center[c][s])
                model.addCons(mu[c][a] - X[s, a] <= slack)
                model.addCons(mu[c][a] - X[s, a] >= -slack)
    for c in clusters:
        model.addCons(quicksum(is_center[c]) == 1)
    for left, right in pairwise(mu):
        model.addCons(left[0] <= right[0])

    model.setParams({"limits/time": time_limit, "limits/gap": gap})
    model.optimize()
    bound = max(0.0, model.getDualbound())
    if not model.getNSols():
        return None, bound
    return X[[np.argmax([model.getVal(own) for own in row]) for row in is_center]], bound
