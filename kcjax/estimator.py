"""A scikit-learn estimator over `solve`."""

import math
import os
import warnings
from numbers import Integral
from typing import Any

import numpy as np

from kcref.intake.arguments import checked_weights, means_anywhere

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        'KCenter needs scikit-learn 1.6 or later: `pip install ".[sklearn]"` in the checkout'
    ) from error

from kcjax.api import solve
from kcjax.io.paths import open_rows
from kcref.distances.functions import Function
from kcref.distances.metrics import DEFAULT_METRIC
from kcref.distances.network import Network
from kcref.model.options import whole_number
from kcref.model.result import Status, centers_of, metric_of, rows_for
from kcref.model.service import checked_amounts
from kcref.rows.arrays import Array
from kcref.rows.layers import has_geometry
from kcref.rows.matching import by_label
from kcref.rows.names import arrangement
from kcref.rows.table import MappedRows, Rows


class KCenter(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Exact K-center clustering. The parameters are those of `kcjax.solve`.

    Attributes:
        cluster_centers_: the rows chosen as centers; or, with sites="anywhere", points.
        labels_: each training row's center, as a position in `cluster_centers_`.
        result_: the `Result`, with its bounds and certificate.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str | Function | Network = "sqeuclidean",
        method: str = "auto",
        gap: float = 0.0,
        time_limit: float | None = None,
        node_limit: int | None = None,
        sites: Any = None,
        fixed: Any = None,
        outliers: int = 0,
        random_state: Any = 0,
        capacity: Any = None,
        neighbors: int = 1,
        coverage: float | None = None,
        tie_break: str = "auto",
        opening_cost: Any = None,
        budget: float | None = None,
        groups: Any = None,
        quotas: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.method = method
        self.gap = gap
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.sites = sites
        self.fixed = fixed
        self.outliers = outliers
        self.random_state = random_state
        self.capacity = capacity
        self.neighbors = neighbors
        self.coverage = coverage
        self.tie_break = tie_break
        self.opening_cost = opening_cost
        self.budget = budget
        self.groups = groups
        self.quotas = quotas

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        weights: Any = None,
        demand: Any = None,
        sample_weight: Any = None,
        opening_cost: Any = None,
        groups: Any = None,
    ) -> "KCenter":
        """`weights` multiply distances. `sample_weight` says how often a row counts: it is the
        `demand`, and a row that counts 0 times need not be served. `opening_cost` and `groups`
        stand in for the parameters, where they belong to the rows."""
        k = whole_number(self.n_clusters, "n_clusters", 1)
        X = self._checked(X, reset=True)
        counted = {"weights": weights, "demand": demand}
        if sample_weight is not None:
            counted = self._counted(X, weights, demand, sample_weight)
        are_rows = self.sites is None or means_anywhere(self.sites)
        if are_rows and self.metric != "precomputed" and X.length and k > X.length:
            raise ValueError(f"n_samples={X.length} is fewer than n_clusters={k}")
        keywords = self.get_params(deep=False)
        del keywords["n_clusters"]
        of_rows = {"opening_cost": opening_cost, "groups": groups}
        keywords |= {name: values for name, values in of_rows.items() if values is not None}
        if self.metric == DEFAULT_METRIC:
            keywords["metric"] = DEFAULT_METRIC
        seed = keywords.pop("random_state")
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = solve(X, k, seed=seed, **keywords | counted)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.status in (Status.TIME_LIMIT, Status.NODE_LIMIT):
            message = f"KCenter stopped at its {result.status}, with a gap of {result.gap:.2%}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.result_ = result
        names = X.names or ()
        is_turned = result.metric == "haversine" and arrangement(names, "haversine", None) == [1, 0]
        self._is_turned = is_turned and len(names) == 2
        self.cluster_centers_ = result.centers[:, :: -1 if self._is_turned else 1].copy()
        self.labels_ = result.assignment.copy() if len(result.assignment) else result.predict(X)
        self._n_features_out = len(result.centers)
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.result_.predict(self._checked(X))

    def transform(self, X: Any) -> Array:
        """True (not squared) distances from each row to each center."""
        check_is_fitted(self)
        blocks = centers_of(self.result_, rows_for(self.result_, self._checked(X))).tables()
        return (
            np.concatenate(list(blocks)) ** (1 / metric_of(self.result_).power) * self.result_.scale
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the radius of the centers on X, without its `outliers` worst rows."""
        check_is_fitted(self)
        blocks = centers_of(self.result_, rows_for(self.result_, self._checked(X))).nearest()
        costs = np.concatenate([distances[:, 0] for distances, _ in blocks])
        distances = np.sort(costs) ** (1 / metric_of(self.result_).power) * self.result_.scale
        return -float(distances[max(0, len(distances) - 1 - len(self.result_.outliers))])

    def _counted(self, X: Rows, weights: Any, demand: Any, sample_weight: Any) -> dict[str, Any]:
        """The keywords of `solve` under which each row counts `sample_weight` times."""
        if demand is not None:
            raise ValueError("sample_weight is the demand, so give only one of them")
        counts = by_label(sample_weight, "sample_weight", X.labels)
        length = X.length or sum(map(len, X.blocks()))
        counts = np.full(length, counts) if np.isscalar(counts) else counts
        counts = checked_amounts(counts, "sample_weight", length)
        if not counts.any():
            raise ValueError("sample_weight is zero for every row")
        if not counts.all():
            factors = checked_weights(by_label(weights, "weights", X.labels))
            weights = (counts > 0) * (1.0 if factors is None else factors)
        outliers = whole_number(self.outliers, "outliers", 0)
        if outliers and self.coverage is None and not np.isin(counts, (0, 1)).all():
            # A row is left out only if all of its count is.
            if means_anywhere(self.sites):
                raise ValueError('under sites="anywhere", outliers need sample_weight of 0 and 1')
            if outliers >= (total := math.fsum(counts)):
                raise ValueError(f"outliers={outliers} leaves none of the sample_weight, {total}")
            share = (total - outliers) / total
            return {"weights": weights, "demand": counts, "outliers": 0, "coverage": share}
        is_used = self.capacity is not None or self.coverage is not None or self.tie_break != "none"
        is_used &= not means_anywhere(self.sites)
        return {"weights": weights, "demand": counts if is_used else None}

    def _checked(self, X: Any, reset: bool = False) -> Rows:
        """scikit-learn checks the form, and the values come through the solver's own door."""
        is_matrix = self.metric == "precomputed"
        if not (has_geometry(X) or isinstance(X, Rows | os.PathLike | str)):
            is_sparse = self.metric != DEFAULT_METRIC
            validate_data(
                self, X, reset=reset, ensure_all_finite=not is_matrix, accept_sparse=is_sparse
            )
        rows: Rows = open_rows(X)
        if not reset and rows.names is None and getattr(self, "_is_turned", False):
            return MappedRows(rows, lambda block: block[:, ::-1])
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric == "precomputed"
        tags.input_tags.sparse = self.metric != DEFAULT_METRIC
        tags.input_tags.positive_only = self.metric == "precomputed"
        return tags
