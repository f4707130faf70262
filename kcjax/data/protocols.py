"""What passes and the working set ask of a backend: a few operations over rows held by one rank.

Points reach a backend already embedded by their metric. `scales` are the rows' weights in the
metric's units, or None. Combining the ranks' answers is the caller's job, through `Team`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

from kcref.model.arrays import Array
from kcref.model.metrics import Metric

T = TypeVar("T")
U = TypeVar("U")

SCREENS = 16


class Screens(NamedTuple):
    """Up to SCREENS sites already held, by which to tell that others are of no use."""

    masks: Array
    reaches: Array


class Traversal(Protocol):
    """Each row's cost to the centers opened so far."""

    def open(self, centers: Array, served: int) -> tuple[float, int]:
        """Add `centers` and set aside the row at `served` (-1 for none).

        Returns the cost and position of the farthest row left; the cost is -1 if there is none.
        """


class Held(Protocol):
    """n > 0 points, ready for repeated use: as rows to be served, or as sites."""

    def nearest(self, centers: Array) -> Array:
        """(n,) cost of each row to its nearest center."""

    def traversal(self) -> Traversal: ...

    def costs_from(self, witnesses: Array, scales: Array | None) -> Array:
        """(witnesses, n) cost of serving each witness from each site."""

    def unscreened(
        self, witnesses: Array, scales: Array | None, radius: float, screens: Screens
    ) -> Array:
        """Positions of the sites whose mask is strictly inside that of no screen.

        A site's mask is the set of witnesses within `radius`, and its reach their largest cost.
        A site with a screen's mask and a greater reach may be left out too.
        """

    def useful_sites(
        self, witnesses: Array, scales: Array | None, radius: float, runners_up: int
    ) -> tuple[Array, Array, Array]:
        """The best site for each maximal mask, and at most `runners_up` others.

        Returns positions, masks and reaches. The best site has the least reach, to six digits.
        """


class Backend(Protocol):
    def hold(self, metric: Metric, points: Array, scales: Array | None = None) -> Held: ...

    def masks(self, costs: Array, radius: float) -> Array:
        """(n,) uint64 from (at most 64, n) costs: bit w says that witness w is within `radius`."""

    def maximal(self, masks: Array) -> Array:
        """Positions of the masks (n, words) that no other contains; the first of equal ones."""

    def map(self, work: Callable[[T], U], blocks: Iterable[T]) -> Iterator[U]:
        """`work` on each block, in order; perhaps while later blocks are being read."""
