"""A router's long table: reading it against pyarrow, and solving it from the command."""

import contextlib
import io
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.harness import Setting, apart, peak_gigabytes, table, timed

SITES, NEAREST, K = 2000, 200, 100
COLUMNS = "from_id,to_id,minutes"


def long_table(setting: Setting) -> str:
    most, limit, rows = setting.pick(10**4, 10**5), setting.pick(10, 30), []
    with TemporaryDirectory() as folder:
        for count in (most // 10, most):
            path = Path(folder) / f"{count}.csv"
            _write_pairs(path, count)
            own, arrow = np.median(
                [apart(_read, [(path, True), (path, False)]) for _ in range(3)], axis=0
            ).tolist()
            rows.append([count * NEAREST, own, arrow, arrow / own])
        [(stored, seconds, peak)] = apart(_solve, [(path, limit)])
    return table(["pairs", "reading, s", "pyarrow, s", "share of its speed"], rows) + (
        f"\n\nWith K={K} and a limit of {limit} s, the search on the larger ends "
        f"`{stored['status']}` after {stored['seconds']:.1f} s with a gap of {stored['gap']:.1%}. "
        f"The command takes {seconds:.1f} s in all and peaks at {peak:.2f} GB."
    )


def _write_pairs(path: Path, count: int) -> None:
    import pyarrow as pa
    from pyarrow import csv
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    distances, sites = KDTree(rng.random((SITES, 2))).query(rng.random((count, 2)), NEAREST)
    minutes = (300 * distances * rng.uniform(1, 1.3, distances.shape)).round(2)
    ids = pa.array([f"{row:06}" for row in range(count)])
    columns = [ids.take(np.arange(count).repeat(NEAREST)), sites.ravel(), minutes.ravel()]
    options = csv.WriteOptions(quoting_style="none")
    csv.write_csv(pa.table(columns, COLUMNS.split(",")), path, options)


def _read(path: Path, is_ours: bool) -> float:
    from pyarrow import csv

    from kcjax.io.opening import open_source
    from kcjax.io.tables.reading import Reading

    if is_ours:
        return timed(open_source, str(path), Reading(pairs=COLUMNS), None, path.parent)[1]
    return timed(csv.read_csv, path)[1]


def _solve(path: Path, limit: int) -> tuple[dict[str, Any], float, float]:
    from kcjax.cli.main import main

    flags = f"-k {K} --pairs {COLUMNS} --time-limit {limit} --json".split()
    with contextlib.redirect_stdout(io.StringIO()) as said:
        _, seconds = timed(main, ["solve", str(path), *flags])
    return json.loads(said.getvalue()), seconds, peak_gigabytes()
