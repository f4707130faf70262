"""What the driver asks of a strategy, and what the paper's algorithms ask of a backend."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from kcref.driver.traversal import Greedy
from kcref.model.points import Points
from kcref.rows.arrays import Array

Event = tuple[str, Mapping[str, Any]]


class Strategy(Protocol):
    def events(self) -> Iterator[Event]:
        """Work until the bounds meet. The ledger has an incumbent by the first event."""

    def snapshot(self) -> dict[str, Array]:
        """The state that, with the ledger, lets the search go on. The same on every rank."""

    def restore(self, state: Mapping[str, Array]) -> None: ...


@dataclass
class Node:
    """The paper's M: a box for each center."""

    region: Array
    """(2, K, A) lower and upper corners."""
    bound: float
    """beta(M)."""
    anchors: Array
    """(K, m, A) samples known to be in each cluster, its seed first. NaN pads."""
    rows: Array | None = None
    """Positions of the samples that the lower bound needs; None for all that are not deleted."""
    candidates: list[Array] | None = None
    """For each cluster, the samples that may be its center, as the backend lists them."""
    number: int = 0
    """In the order of their making."""
    parent: int | None = None

    def copy(self) -> "Node":
        return Node(**vars(self))


class Samples(Protocol):
    """A backend's samples, as Algorithm 1 needs them. Distances are squared."""

    nodes_at_once: int
    """1 in the paper. A backend that is faster on several nodes asks for more."""
    kept: Array | None
    """Positions of the samples that reduction has left; None for all."""

    def bounding_box(self) -> Array:
        """(2, A)."""

    def farthest_first(self, starts: Iterable[Points]) -> list[Greedy]:
        """Algorithm 2 from each of `starts`. Costs are in the metric's units."""

    def cluster_assignment(self, nodes: list[Node], alpha: float) -> list[Any]:
        """Algorithm 3. Returns each node's assigned samples, for `bounds_tightening`."""

    def bounds_tightening(
        self, nodes: list[Node], assigned: list[Any], alpha: float, is_ordered: bool
    ) -> None:
        """Algorithm 4. A node with no solution within alpha gets a bound above alpha."""

    def sample_reduction(
        self, nodes: list[Node], alpha: float, stopped: Callable[[], bool]
    ) -> None:
        """Algorithm 5, given all open nodes."""

    def lower_bounds(self, nodes: list[Node]) -> list[float]:
        """beta(M) for each node."""

    def upper_bound(self, nodes: list[Node], alpha: float) -> tuple[Points, float] | None:
        """The best centers at the tightened nodes' midpoints, if they may beat alpha."""
