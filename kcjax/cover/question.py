"""A set-cover question as bit masks."""

from collections.abc import Callable
from dataclasses import dataclass

from kcjax.data.masks import maximal_positions, unpack
from kcref.cover.set_cover import Answer, depth_first
from kcref.model.arrays import Array


@dataclass(frozen=True)
class Question:
    """Do `k` of the sets cover all but `spare` of the elements?"""

    masks: Array
    """(sets, words); only the bits of `elements` may be set."""
    elements: Array
    """Bit numbers, ascending. A witness keeps its number from one question to the next."""
    k: int
    spare: int = 0

    def matrix(self, sets: Array) -> Array:
        """(sets, elements) booleans."""
        return unpack(self.masks[sets], 64 * self.masks.shape[1])[:, self.elements]


def answer_plainly(question: Question, max_nodes: float, stopped: Callable[[], bool]) -> Answer:
    sets = maximal_positions(question.masks)
    answer = depth_first(question.matrix(sets), question.k, question.spare, max_nodes, stopped)
    return Answer(answer.verdict, tuple(sets[list(answer.sets)].tolist()))
