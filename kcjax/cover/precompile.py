"""`python -m kcjax.cover.precompile` fills Numba's cache, so that no solve has to wait for it."""

import numpy as np

from kcjax.cover.portfolio import Portfolio
from kcjax.cover.question import Question
from kcjax.data.masks import pack


def precompile() -> None:
    # Two pairs cannot cover a ring of five, so this question passes through every native tool.
    ring = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=1)
    question = Question(pack(ring), np.arange(5), 2)
    Portfolio(0).solve(question, np.empty(0, np.int64), 0, lambda: False)


if __name__ == "__main__":
    precompile()
