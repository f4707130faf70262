"""A problem on a network, as one whose rows and sites are numbers."""

from typing import Any

import numpy as np

from kcref.distances.metrics import DEFAULT_METRIC, METRICS
from kcref.distances.network import Network
from kcref.distances.shortest_paths import ShortestPaths
from kcref.distances.snapping import NodeRows, lay_out
from kcref.intake.arguments import checked_sites, means_anywhere
from kcref.model.ranks import Ranks
from kcref.rows.errors import BadValue
from kcref.rows.matching import labels_of
from kcref.rows.sources import as_rows
from kcref.rows.table import ArrayRows, Rows


def on_network(data: Any, metric: Any, sites: Any, ranks: Ranks) -> tuple[Rows, ShortestPaths]:
    """Either `data` or `metric` is the network."""
    if ranks.size > 1:
        raise BadValue("metric", "a network cannot be combined with more than one MPI rank (comm)")
    if means_anywhere(sites):
        raise BadValue("sites", "on a network the centers are nodes or given points, not anywhere")
    rows: Rows
    if isinstance(data, Network):
        if not (metric is DEFAULT_METRIC or metric is data) or sites is not None:
            advice = "For other points, pass those as X and sites, and the network as metric"
            raise BadValue("X", f"a network as X takes neither metric nor sites. {advice}")
        rows, metric = NodeRows(data), data
    else:
        rows = as_rows(data).arranged("haversine")
    layout = lay_out(metric, rows, checked_sites(sites, METRICS["haversine"], 1.0, rows))
    numbers = ArrayRows(np.arange(len(layout.row_nodes), dtype=np.float64)[:, None])
    numbers.labels = rows.labels
    numbers.site_labels = rows.labels if sites is None else labels_of(sites)
    return numbers, ShortestPaths(layout)
