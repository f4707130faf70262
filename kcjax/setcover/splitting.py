"""What to branch on: whether one center serves two given witnesses."""

import numpy as np

from kcjax.native.compiling import native
from kcjax.setcover.incidence import Entries
from kcjax.setcover.node import CoverNode
from kcref.rows.arrays import Array, largest

WHOLE = 1e-5


def candidates(node: CoverNode, count: int) -> list[Array]:
    """Pairs of witnesses that the LP serves together only in part, the most promising first."""
    p, amounts = node.program, node.amounts
    weights = np.maximum(node.duals[: node.n_witnesses], 0) + 0.02
    scores = np.zeros(len(weights))
    partners = np.zeros(len(weights), np.int64)
    _best_partners(p.sets, p.holders, amounts, weights, np.zeros(len(weights)), scores, partners)
    best = largest(scores, 3 * count)
    best = best[scores[best] > 0]
    # Pairs with one score are nearly always the same split.
    best = best[np.diff(scores[best], prepend=np.inf) < -1e-9][:count]
    pairs = [np.sort([witness, partners[witness]]) for witness in best]
    # Where a column counts more than once, the scores are only a guess.
    return [pair for pair in pairs if WHOLE < amounts[node.holding(pair)].sum() < 1 - WHOLE]


@native
def _best_partners(
    sets: Entries,
    holders: Entries,
    amounts: Array,
    weights: Array,
    together: Array,
    scores: Array,
    partners: Array,
) -> None:
    for witness in range(len(weights)):
        for at in range(holders.starts[witness], holders.starts[witness + 1]):
            column = holders.keys[at]
            if amounts[column] > WHOLE:
                for member in range(sets.starts[column], sets.starts[column + 1]):
                    together[sets.keys[member]] += amounts[column]
        for other in range(len(weights)):
            share = together[other]
            together[other] = 0.0
            if other != witness and 0.01 < share < 0.99:
                score = share * (1 - share) * weights[witness] * weights[other]
                if score > scores[witness]:
                    scores[witness], partners[witness] = score, other
