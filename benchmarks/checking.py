"""What a proof costs: to record, to store, and to check in a process that has only NumPy."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.harness import timed
from kcref import Result
from kcref.rows.arrays import Array

CHECK = """
import sys, time
class OnlyNumpy:
    def find_spec(self, name, *rest):
        if name.split(".")[0] not in {"numpy", "kcref", *sys.stdlib_module_names}:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, OnlyNumpy())
import numpy, kcref
began = time.perf_counter()
kcref.verify(numpy.load(sys.argv[1]), kcref.Result.load(sys.argv[2]), time_limit=0)
print(time.perf_counter() - began)
"""


class Check(NamedTuple):
    seconds: float
    kilobytes: float
    is_quick: bool
    """Within 3 s plus twice the solve."""


def checked(X: Array, result: Result) -> Check:
    with TemporaryDirectory() as folder:
        rows, saved = Path(folder) / "rows.npy", Path(folder) / "result.json"
        np.save(rows, X)
        result.save(saved)
        command = [sys.executable, "-c", CHECK, rows, saved]
        seconds = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        return Check(seconds, saved.stat().st_size / 1e3, seconds <= 3 + 2 * result.seconds)


def summary(checks: Sequence[Check]) -> str:
    seconds, sizes, are_quick = zip(*checks, strict=True)
    return (
        f"All proofs are confirmed, {sum(are_quick)} of {len(checks)} within 3 s plus twice their "
        f"solve, and the slowest in {max(seconds):.1f} s. The median file has "
        f"{np.median(sizes):,.0f} kB, and the largest {max(sizes):,.0f} kB."
    )


@contextmanager
def recording() -> Iterator[list[float]]:
    """Collects the seconds spent on rounding weights, noting steps and assembling proofs."""
    from kcjax.setcover.branch_and_cut import BranchAndCut
    from kcjax.setcover.exact import ExactSearch

    spent: list[float] = []

    def watched(method: Any) -> Any:
        def call(*arguments: Any) -> Any:
            value, seconds = timed(method, *arguments)
            spent.append(seconds)
            return value

        return call

    with ExitStack() as stack:
        for owner, names in [
            (BranchAndCut, ("_note", "_close")),
            (ExactSearch, ("_refuted", "_renumbered")),
        ]:
            for name in names:
                stack.enter_context(mock.patch.object(owner, name, watched(getattr(owner, name))))
        yield spent
