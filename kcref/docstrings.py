"""What each argument means, written once, for `help()` on every public function."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_args

F = TypeVar("F", bound=Callable[..., Any])

MEANINGS = {
    "X": "(rows, attributes) numbers, as an array or a frame; a flat list is one column. Also the "
    "path of an NPY file, a folder or list of shards, or a re-iterable source of chunks; "
    "or a `Network`, whose nodes are the rows. kcjax "
    "also takes Parquet and Arrow files, and `from_pairs`.",
    "k": "the number of centers, fixed ones included.",
    "ks": "the numbers of centers to try.",
    "radius": "a true distance, never a squared one.",
    "method": '"bb" is the paper\'s branch and bound, and "cover" generates rows. "auto" is '
    '"cover", started without a compiler where the input is small. `kcref.solve` defaults to '
    '"bb" where that applies.',
    "gap": "stop at (objective - lower_bound) / objective <= gap.",
    "time_limit": "stop after so many seconds, with valid bounds.",
    "node_limit": "stop after so many nodes or questions, with valid bounds.",
    "seed": "the same input, options and seed give the same centers, unless a clock stops the run.",
    "accelerations": "switches for the techniques of the paper's Section 4; all on by default.",
    "callback": "called with the `Bounds` whenever one changes. A true value stops the run.",
    "progress": "show a live bar on standard error.",
    "metric": "sqeuclidean, euclidean, manhattan, chebyshev, cosine, haversine (latitude and "
    "longitude in degrees, answers in km), jaccard or tanimoto (rows of 0 and 1), precomputed (X "
    "is rows by sites, perhaps sparse), or a function f(A, B) that returns the matrix of "
    "distances, or a `Network` to which X's latitudes and longitudes are snapped. "
    "A GeoDataFrame in degrees defaults to haversine.",
    "sites": "the points that may be centers, if not the rows of X. "
    '"anywhere" allows any point, under the Euclidean metrics, haversine and chebyshev.',
    "fixed": "row numbers (of `sites` if given) that must be centers; or, where those are named by "
    "text, their labels.",
    "weights": "a non-negative factor for each row's distance.",
    "outliers": "how many rows may be left out.",
    "demand": "how much each row counts, for `capacity`, `coverage` and `tie_break`; 1 by "
    "default. A Series is matched to a frame by label.",
    "capacity": "the most demand that a center serves: a number, or one for each site.",
    "neighbors": "how many centers each row needs within the radius.",
    "coverage": "the share of the demand that must be served.",
    "opening_cost": "what it costs to make each site a center. Fixed ones count too.",
    "budget": "the most that the centers may cost. There may then be fewer than k.",
    "groups": "a label for each site.",
    "quotas": "{label: most} or {label: (least, most)} centers; or one such value for all groups.",
    "tie_break": '"mean" keeps the radius, and lowers the mean distance, weighted by `demand`. '
    '"none" does not. "auto" is "mean" for rows in memory with `sites`, `demand`, a matrix or '
    "haversine.",
    "start": "the row of the first pick, in place of row 0. `starts` is then 1 by default.",
    "starts": "how many traversals to make; by default, as many as `solve` does.",
    "comm": "an mpi4py communicator. X and `weights` are then this rank's rows, unless all ranks "
    "name the same files, which they split. Every rank gets the same Result.",
    "checkpoint": "a file to save the search to, and to resume from if it exists.",
}


def explained(function: F) -> F:
    """Ends the docstring with every argument, those behind `**keywords` too."""
    names: list[str] = []
    for parameter in inspect.signature(function).parameters.values():
        is_many = parameter.kind is parameter.VAR_KEYWORD
        names += get_args(parameter.annotation)[0].__annotations__ if is_many else [parameter.name]
    wrapper = textwrap.TextWrapper(96, " " * 4, " " * 8)
    lines = [wrapper.fill(f"{name}: {MEANINGS[name]}") for name in names]
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Args:", *lines])
    return function
