"""Running a measurement in a process of its own, and printing tables."""

import math
import multiprocessing
import resource
import sys
import time
from ast import literal_eval
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from benchmarks.datasets import load
from kcref.rows.arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    data: Path
    full: bool
    real: Path | None = None
    """The folder of the large real sets."""
    filter: str = ""
    """A regular expression, for the tables that have lines to choose from."""
    tuning: tuple[str, ...] = ()
    """Changes to the tuning table, each as NAME=VALUE."""
    earlier: Path | None = None
    """A checkout of an earlier release, to compare with."""

    def rows(self, name: str) -> Array:
        path = None if self.real is None else self.real / f"{name}.npy"
        return np.load(path) if path and path.exists() else load(self.data, name)

    def pick(self, quick: T, full: T) -> T:
        return full if self.full else quick


def tuned(setting: Setting) -> AbstractContextManager[object]:
    """Without changes the table is not imported, so that an earlier release can be measured too."""
    if not setting.tuning:
        return nullcontext()
    from kcjax.tuning import overridden

    changes = (own.split("=") for own in setting.tuning)
    return overridden(**{name: literal_eval(value) for name, value in changes})


def timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    began = time.perf_counter()
    value = work(*arguments, **keywords)
    return value, time.perf_counter() - began


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not inherit the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def apart(work: Callable[..., T], jobs: Iterable[Sequence[Any]], at_once: int = 1) -> list[T]:
    """`work(*job)` for each job, each in a fresh process, so that it starts cold."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(at_once, context, max_tasks_per_child=1) as pool:
        results = []
        for future in [pool.submit(work, *job) for job in jobs]:
            results.append(future.result())
            print("   ", str(results[-1])[:200], file=sys.stderr, flush=True)
        return results


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def geometric_mean(values: Sequence[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)
