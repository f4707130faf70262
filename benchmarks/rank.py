"""One rank of `scale.ranks` or `network`, pinned to one core. Prints its times as JSON."""

import argparse
import json
import os
from unittest import mock

import numpy as np
from mpi4py import MPI

import kcjax
from benchmarks import baselines
from benchmarks.harness import peak_gigabytes, timed
from benchmarks.tree import PAPER_GAP
from kcjax.io.output.synthetic import GaussianClusters
from kcjax.parallel.collectives import MpiTeam

parser = argparse.ArgumentParser()
parser.add_argument("rows", type=int)
parser.add_argument("--columns", type=int, default=2)
parser.add_argument("--method", default="cover")
parser.add_argument("--cold", action="store_true")
comm, flags = MPI.COMM_WORLD, parser.parse_args()
keywords = {"comm": comm, "method": flags.method, "gap": PAPER_GAP * (flags.method == "bb")}

first, last = (flags.rows * own // comm.size for own in (comm.rank, comm.rank + 1))
X, start = np.empty((last - first, flags.columns)), -first
for chunk in GaussianClusters(flags.rows, flags.columns):
    own = chunk[max(0, -start) : max(0, len(X) - start)]
    X[max(0, start) :][: len(own)] = own
    start += len(chunk)
cores = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, {cores[comm.rank % len(cores)]})
comm.barrier()
if not flags.cold:
    kcjax.solve(X, 3, **keywords)
# Every collective of the solver begins with a roll call, or is one.
with mock.patch.object(
    MpiTeam, "_roll_call", side_effect=MpiTeam._roll_call, autospec=True
) as calls:
    result = kcjax.solve(X, 3, **keywords)
peak = comm.allreduce(peak_gigabytes(), MPI.MAX)
# Work with no communication at all shows how much the machine's second core can give.
greedy = comm.allreduce(timed(baselines.farthest_first, X, 3)[1], MPI.MAX)
if comm.rank == 0:
    found = {
        "status": result.status,
        "objective": result.objective,
        "centers": result.centers.tolist(),
        "peak": peak,
        "collectives": calls.call_count,
    }
    print(json.dumps(found | {"solve": result.seconds, "greedy": greedy}))
