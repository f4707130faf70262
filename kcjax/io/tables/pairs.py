"""Travel costs as a long table, with one entry for each pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.sparse import Routes, SparseRows, checked_costs


class Pairs(SparseRows):
    """Row r is `demand_ids[r]`, and site s is `site_ids[s]`, in the order of first appearance."""

    metric = "precomputed"

    def __init__(self, routes: Routes, demand_ids: Sequence[Any], site_ids: Sequence[Any]) -> None:
        super().__init__(routes)
        self.demand_ids, self.site_ids = np.array(demand_ids, object), np.array(site_ids, object)
        self.labels, self.site_labels = self.demand_ids, self.site_ids

    def with_ids(self, error: BadValue) -> BadValue:
        """The error, naming its row by id too."""
        if error.row is None or error.argument == "sites" or error.row >= self.length:
            return error
        template = error.template.replace("{place}", "{place} (id {id!r})")
        name = self.demand_ids[error.row]
        return BadValue(error.argument, template, error.row, error.column, **error.details, id=name)


def from_pairs(demand: Any, site: Any, cost: Any) -> Pairs:
    """A sparse precomputed matrix, from three sequences with one entry for each pair.

    An absent pair is no route. Where a pair repeats, the least cost holds. The ids may be of any
    one type, and stay as they are in `demand_ids` and `site_ids`.

    Args:
        demand: the id of each pair's row.
        site: the id of its site.
        cost: the distance or time between them.
    """
    (rows, demand_ids), (sites, site_ids) = _numbered(demand, "demand"), _numbered(site, "site")
    if not len(rows) == len(sites) == len(cost) > 0:
        counts = f"{len(rows)}, {len(sites)} and {len(cost)}"
        raise BadValue("cost", f"demand, site and cost need one entry for each pair, got {counts}")
    try:
        costs = checked_costs(cost, np.arange(len(rows)), np.zeros(len(rows), np.int8))
    except BadValue as error:
        advice = ". To mark no route, leave the pair out, or give it the cost inf"
        raise BadValue("cost", error.template + advice, error.row, **error.details) from None
    return Pairs(
        Routes.of(rows, sites, costs, (len(demand_ids), len(site_ids))), demand_ids, site_ids
    )


def _numbered(ids: Any, name: str) -> tuple[Array, list[Any]]:
    import pyarrow as pa

    try:
        column = (
            ids if isinstance(ids, pa.Array | pa.ChunkedArray) else pa.array(ids, from_pandas=True)
        )
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        coded = column.dictionary_encode()
    except (pa.ArrowException, OverflowError) as error:
        raise BadValue(name, "{argument} must hold ids of one type: {cause}", cause=error) from None
    if coded.null_count:
        raise BadValue(name, "{argument} has no id at {place}", coded.is_null().index(True).as_py())
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()
