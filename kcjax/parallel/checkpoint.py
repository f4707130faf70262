"""Saving a search, to resume it on any number of ranks. The file is an NPZ without pickle."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from kcref.driver.ledger import Ledger, Solution
from kcref.driver.protocols import Strategy
from kcref.model.arrays import Array
from kcref.model.files import atomic_write
from kcref.model.points import Block, Points
from kcref.model.problem import Problem
from kcref.model.result import Bounds

FORMAT_VERSION = 1
INTERVAL_SECONDS = 10.0
COST_RATIO = 20
"""A better bound is saved at once, unless saving would take over 1/20 of the run's time."""


class Checkpoint:
    """Rank 0 reads and writes the file."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a file name, got {path!r}")
        self._path = Path(path)
        self._saved_at, self._save_seconds, self._saved_changes = -np.inf, 0.0, 0

    def open(self, problem: Problem, method: str) -> tuple[Ledger, Mapping[str, Array]] | None:
        self._is_writer = problem.ranks.rank == 0
        stored = problem.ranks.broadcast(self._read() if self._is_writer else None)
        self._identity = _identity(problem, method)
        if stored is None:
            return None
        saved = json.loads(str(stored["identity"]))
        for name, value in self._identity.items():
            if saved[name] != value:
                values = "" if name.endswith("data") else f" ({saved[name]}, not {value})"
                raise ValueError(
                    f"the checkpoint {self._path} is for another problem: it differs in "
                    f"{name}{values}. Name another file, or delete this one"
                )
        upper, lower, cost, seconds = stored["bounds"].tolist()
        ledger = Ledger(
            incumbent=Solution(Points.unpack(stored["centers"]), cost, stored["outliers"]),
            upper=upper,
            lower=lower,
            witnesses=stored["witnesses"],
            packing=stored.get("packing", np.empty(0, np.int64)),
            nodes=int(stored["nodes"]),
            history=[Bounds(*entry) for entry in stored["history"].tolist()],
            earlier_seconds=seconds,
        )
        return ledger, {
            name.removeprefix("search_"): stored[name]
            for name in stored
            if name.startswith("search_")
        }

    def save(self, ledger: Ledger, strategy: Strategy, seconds: float, force: bool) -> None:
        began = time.monotonic()
        wait = 0.0 if len(ledger.history) > self._saved_changes else INTERVAL_SECONDS
        is_due = began - self._saved_at >= max(wait, COST_RATIO * self._save_seconds)
        if not self._is_writer or not (force or is_due):
            return
        assert ledger.incumbent is not None
        arrays: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "identity": json.dumps(self._identity),
            "centers": ledger.incumbent.centers.pack(),
            "outliers": ledger.incumbent.outliers,
            "bounds": [ledger.upper, ledger.lower, ledger.incumbent.cost, seconds],
            "witnesses": ledger.witnesses,
            "packing": ledger.packing,
            "nodes": ledger.nodes,
            "history": ledger.history,
        } | {f"search_{name}": array for name, array in strategy.snapshot().items()}
        with atomic_write(self._path) as file:
            np.savez(file, **arrays)
        self._saved_at, self._saved_changes = time.monotonic(), len(ledger.history)
        self._save_seconds = self._saved_at - began

    def _read(self) -> dict[str, Array] | None:
        if not self._path.parent.is_dir():
            raise ValueError(f"the checkpoint's folder {self._path.parent} does not exist")
        if not self._path.exists() or not self._path.stat().st_size:
            return None
        try:
            with self._path.open("rb") as raw, NpzFile(raw, allow_pickle=False) as file:
                stored = dict(file)
            version, _ = int(stored["format_version"]), stored["identity"]
        except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{self._path} is not a kcenter checkpoint, or is damaged; it was left as it is"
            ) from error
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the checkpoint {self._path} has format version {version}, and this release "
                f"reads {FORMAT_VERSION}; upgrade kcenter"
            )
        return stored


def _identity(problem: Problem, method: str) -> dict[str, Any]:
    sites = b"" if problem.sites is None else problem.sites.values.tobytes()
    return {
        "k": problem.k,
        "radius": problem.radius_limit,
        "metric": problem.metric.name,
        "outliers": problem.outliers,
        "fixed": problem.fixed.ids.tolist(),
        "method": method,
        "rows": problem.n_rows,
        "columns": problem.n_columns,
        "the site data": hashlib.sha256(sites).hexdigest(),
        "the data": sum(problem.ranks.exchange(sum(map(_digest, problem.blocks())))) % 2**64,
    }


def _digest(block: Block) -> int:
    """A sum over rows of a hash of row number, values and weight: any split gives one total."""
    weights = np.ones(len(block)) if block.weights is None else block.weights
    table = np.column_stack([block.values, weights]).astype(np.float64, copy=False)
    first, columns = block.first * table.shape[1], table.size
    places = np.arange(first, first + columns, dtype=np.uint64)
    return int(_mix(_mix(places) ^ table.reshape(-1).view(np.uint64)).sum())


def _mix(words: Array) -> Array:
    """A bijection on 64-bit words in which every input bit reaches every output bit. In place."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        words ^= words >> np.uint64(31)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
