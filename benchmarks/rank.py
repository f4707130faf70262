"""One rank of `scale.ranks`, pinned to one core. Prints warm times as JSON."""

import json
import os
import sys

from mpi4py import MPI

import kcjax
from benchmarks import baselines
from benchmarks.harness import timed
from kcjax.io.output.synthetic import GaussianClusters

comm, rows = MPI.COMM_WORLD, int(sys.argv[1])
X = GaussianClusters(rows).array()[
    rows * comm.rank // comm.size : rows * (comm.rank + 1) // comm.size
]
cores = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, {cores[comm.rank % len(cores)]})
kcjax.solve(X, 3, comm=comm)
result = kcjax.solve(X, 3, comm=comm)
# Work with no communication at all shows how much the machine's second core can give.
greedy = comm.allreduce(timed(baselines.farthest_first, X, 3)[1], MPI.MAX)
if comm.rank == 0:
    print(json.dumps({"solve": result.seconds, "greedy": greedy, "objective": result.objective}))
