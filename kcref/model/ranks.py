"""The ranks over which the rows are spread. This class is the case of one; kcjax adds MPI."""

from typing import Any, TypeVar

from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.table import Rows

T = TypeVar("T")


def even_share(count: int, rank: int, size: int) -> tuple[int, int]:
    """Where the share of `rank` starts and stops, when `size` ranks split `count` things."""
    return count * rank // size, count * (rank + 1) // size


class Ranks:
    """Every rank calls the same methods in the same order."""

    rank = 0
    size = 1

    def share(self, count: int) -> tuple[int, int]:
        return even_share(count, self.rank, self.size)

    def own_share(self, rows: Rows, weights: Array | None) -> tuple[Rows, Array | None]:
        """Ranks that all name the same files split them, and the weights, evenly."""
        return rows, weights

    def exchange(self, value: T) -> list[T]:
        """Every rank's small Python value, in rank order."""
        return [value]

    def broadcast(self, value: T, root: int = 0) -> T:
        """The value of rank `root`."""
        return value

    def agree(self, code: int, *shared: Any) -> int:
        """The largest of the ranks' codes. Fails unless `shared` is the same on all of them."""
        return code

    def maximum(self, values: Array) -> Array:
        """The elementwise maximum over ranks."""
        return values

    def best(self, scores: Array, payload: Array) -> tuple[Array, Array]:
        """For each entry of `scores` (...), the highest score and that rank's payload (..., P)."""
        return scores, payload

    def concatenate(self, table: Array) -> Array:
        """The ranks' tables (any number of rows, equal columns), in rank order."""
        return table


def require_same(ranks: Ranks, **arguments: Any) -> None:
    everyone = ranks.exchange(arguments)
    for rank, theirs in enumerate(everyone):
        for name, value in everyone[0].items():
            if theirs[name] != value:
                raise BadValue(name, f"{name} differs between ranks 0 and {rank}")
