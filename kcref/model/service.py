"""What it takes to serve a row, where that is more than a center within the radius."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kcref.model.amounts import Amounts
from kcref.model.options import non_negative, scalar, whole_number
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.frames import one_table
from kcref.rows.numbers import exact_floats


@dataclass(frozen=True)
class Siting:
    """The caller's keywords, not yet checked. `within` is the radius of `max_coverage`."""

    demand: Any = None
    capacity: Any = None
    neighbors: Any = 1
    coverage: Any = None
    within: float | None = None
    opening_cost: Any = None
    budget: Any = None
    groups: Any = None
    quotas: Any = None

    @property
    def names(self) -> list[str]:
        """Of the variants asked for."""
        asked = {
            "opening_cost" if self.budget is None else "budget": self.opening_cost is not None,
            "quotas": self.quotas is not None,
            "capacity": self.capacity is not None,
            "neighbors": whole_number(self.neighbors, "neighbors", 1) > 1,
            "coverage": self.coverage is not None,
            "max_coverage": self.within is not None,
        }
        return [name for name, is_asked in asked.items() if is_asked]


@dataclass(frozen=True, eq=False)
class Service:
    names: tuple[str, ...]
    demand: Array
    has_demand: bool
    capacity: Array | float | None
    neighbors: int
    coverage: float | None
    within: float | None
    n_sites: int
    exempts_centers: bool
    """Whether row j is site j, and needs no neighbors once it is a center."""
    outliers: int = 0

    @cached_property
    def amounts(self) -> Amounts:
        return Amounts.of(self.demand)

    @cached_property
    def rooms(self) -> Array:
        """Each site's capacity in units."""
        return self.amounts.rooms(np.broadcast_to(np.array(self.capacity, float), self.n_sites))

    @property
    def counts_demand(self) -> bool:
        return self.coverage is not None or self.within is not None

    @property
    def is_partial(self) -> bool:
        """Whether some rows may go unserved."""
        return self.counts_demand or self.outliers > 0

    @cached_property
    def worth(self) -> Array:
        """What each row counts toward `wanted`: its demand under coverage, and otherwise 1."""
        return (
            self.amounts.units
            if self.counts_demand
            else np.broadcast_to(np.int64(1), len(self.demand))
        )

    @cached_property
    def total(self) -> int:
        return self.amounts.total if self.counts_demand else len(self.demand)

    @cached_property
    def wanted(self) -> int:
        """The worth that a solution must serve. `max_coverage` wants all that it can get."""
        if self.coverage is None:
            return self.total - self.outliers
        return max(1, self.amounts.share(self.coverage))


def build_service(
    siting: Siting, n_rows: int, n_sites: int, rows_are_sites: bool, outliers: int = 0
) -> Service | None:
    if not siting.names:
        return None
    has_demand = siting.demand is not None
    demand = (
        checked_amounts(siting.demand, "demand", n_rows)
        if has_demand
        else np.broadcast_to(1.0, n_rows)
    )
    capacity = scalar(siting.capacity)
    coverage = siting.coverage
    if capacity is not None and np.isscalar(capacity):
        capacity = non_negative(capacity, "capacity")
    elif capacity is not None:
        capacity = checked_amounts(capacity, "capacity", n_sites)
    if coverage is not None and not 0 < (coverage := non_negative(coverage, "coverage")) <= 1:
        raise BadValue(
            "coverage", f"coverage is a share above 0, up to 1 (0.95 is 95%), got {coverage}"
        )
    if siting.names[-1].endswith("coverage") and not demand.any():
        raise BadValue("demand", "demand is 0 in every row, so there is nothing to cover")
    given = has_demand, capacity, int(siting.neighbors), coverage, siting.within
    exempts_centers = rows_are_sites and given[2] > 1
    return Service(tuple(siting.names), demand, *given, n_sites, exempts_centers, outliers)


def checked_amounts(values: Any, name: str, count: int) -> Array:
    table = exact_floats(one_table(values, name), name)
    each = "site" if name in ("capacity", "opening_cost") else "row"
    if table.shape != (count, 1):
        raise BadValue(
            name, f"{name} needs one value for each of {count} {each}s, got {table.size}"
        )
    amounts = table[:, 0] + 0.0
    is_valid = (amounts == 0) | ((amounts >= 1e-100) & (amounts <= 1e100))
    if not (is_valid := is_valid | ((amounts == np.inf) & (name == "capacity"))).all():
        row = int(is_valid.argmin())
        template = (
            "{argument} has {value} at {place}: it must be 0, or a number from 1e-100 to 1e100"
        )
        raise BadValue(name, template, row, value=amounts[row])
    return amounts
