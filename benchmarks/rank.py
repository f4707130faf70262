"""One rank of `scale.ranks` or `network`, pinned to one core. Prints its times as JSON."""

import json
import os
import sys
from unittest import mock

from mpi4py import MPI

import kcjax
from benchmarks import baselines
from benchmarks.harness import timed
from kcjax.io.output.synthetic import GaussianClusters
from kcjax.parallel.collectives import MpiTeam

comm, rows = MPI.COMM_WORLD, int(sys.argv[1])
X = GaussianClusters(rows).array()[
    rows * comm.rank // comm.size : rows * (comm.rank + 1) // comm.size
]
cores = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, {cores[comm.rank % len(cores)]})
if "--cold" not in sys.argv:
    kcjax.solve(X, 3, comm=comm)
# Every collective of the solver begins with a roll call, or is one.
with mock.patch.object(
    MpiTeam, "_roll_call", side_effect=MpiTeam._roll_call, autospec=True
) as calls:
    result = kcjax.solve(X, 3, comm=comm)
# Work with no communication at all shows how much the machine's second core can give.
greedy = comm.allreduce(timed(baselines.farthest_first, X, 3)[1], MPI.MAX)
if comm.rank == 0:
    found = {
        "status": result.status,
        "objective": result.objective,
        "collectives": calls.call_count,
    }
    print(json.dumps(found | {"solve": result.seconds, "greedy": greedy}))
