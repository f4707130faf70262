"""What the algorithms ask of a backend: a few operations over rows held by one rank.

Points reach a backend already embedded by their metric. `scales` are the rows' weights in the
metric's units, or None. Combining the ranks' answers is the caller's job, through `Team`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from kcref.arrays import Array
from kcref.cover.set_cover import CoverEngine
from kcref.metrics import Metric

T = TypeVar("T")
U = TypeVar("U")

SCREENS = 16

Selection = Array | None
"""Positions among a rank's samples; None selects all of them."""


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


class Assignment(NamedTuple):
    """For B nodes, what assigning their samples to clusters revealed."""

    bounds: Array
    """(B,) lower bounds over the clusters that each sample may still join; inf if it has none."""
    extents: Array
    """(B, 2, K, A) bounding boxes of the assigned samples; inverted where there are none."""
    ball_scores: Array
    """(B, K, balls) how far chosen assigned samples are from their box's midpoint; -1 for none."""
    ball_positions: Array
    needed: list[Array]
    """For each node, which selected samples are not redundant for its lower bound."""


class Samples(Protocol):
    """One rank's samples, under the paper's algorithm. `boxes` is (B, 2, K, A): lower, upper."""

    def lower_bounds(self, boxes: Array, rows: Sequence[Selection]) -> Array:
        """(B,) the closed-form bound over each node's `rows`; 0 if there are none."""

    def assign(
        self,
        boxes: Array,
        anchors: Array,
        rows: Sequence[Selection],
        betas: Array,
        center_alpha: float,
        sample_alpha: float,
        balls: int,
    ) -> Assignment:
        """Algorithm 3, and the test of Section 4.2.1 against `betas` (B,).

        `anchors` (B, K, m, A) are samples known to be in each cluster, padded with NaN. An
        alpha of inf turns its kind of assignment off.
        """

    def tighten(
        self, boxes: Array, balls: Array, candidates: Sequence[Selection], alpha: float
    ) -> tuple[Array, list[Array]]:
        """For C single boxes (C, 2, A): the candidates in the box and in all its `balls`.

        `balls` is (C, m, A), padded with NaN. Returns the survivors' bounding boxes, inverted
        where there are none, and their positions.
        """

    def nearest_to_midpoints(self, boxes: Array, candidates: Sequence[Array]) -> Array:
        """(C,) position of the candidate nearest the middle of each single box; -1 if none."""


class Backend(Protocol):
    def hold(self, metric: Metric, points: Array, scales: Array | None = None) -> Held: ...

    def samples(self, points: Array) -> Samples: ...

    def batch_size(self, node_work: int) -> int:
        """How many nodes to bound at once, when one costs `node_work` terms."""

    def masks(self, costs: Array, radius: float) -> Array:
        """(n,) uint64 from (at most 64, n) costs: bit w says that witness w is within `radius`."""

    def maximal(self, masks: Array) -> Array:
        """Positions of the masks (n, words) that no other contains; the first of equal ones."""

    def cover_engine(self, seed: int) -> CoverEngine: ...

    def map(self, work: Callable[[T], U], blocks: Iterable[T]) -> Iterator[U]:
        """`work` on each block, in order; perhaps while later blocks are being read."""
