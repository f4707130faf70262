"""Run under mpiexec by test_mpi.py. Every rank makes every assertion."""

import io
import json
import os
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import kcjax
import kcref
from kcjax.cli.main import main
from kcjax.tuning import overridden
from kcref.intake import validation
from kcref.rows import table as rows

sys.path.append(str(Path(__file__).parents[2]))
from property_tests.cover.test_one_model import NOT_HELD, followed, least_cost, mixtures
from property_tests.oracle import close

comm = MPI.COMM_WORLD
is_last = comm.rank == comm.size - 1
rng = np.random.default_rng(0)
X, WEIGHTS, HARD = rng.random((400, 2)), rng.random(400), rng.random((900, 2))


def share(data):
    """Uneven, and empty on rank 1 of three or more."""
    data = np.asarray(data)
    cuts = [len(data) // 3] * (comm.size - 1)
    return np.split(data, cuts)[comm.rank]


def same_everywhere(result):
    stored = comm.allgather(result.to_dict())
    assert stored.count(stored[0]) == comm.size
    return result


def small_cases():
    for method in ("auto", "bb"):
        result = kcjax.solve(share([12, 0, 11, 1, 10, 2]), 2, method=method, comm=comm)
        assert (same_everywhere(result).center_indices.tolist(), result.radius) == ([2, 3], 1)
    result = kcjax.solve([100, 101, 102] if is_last else [], 1, comm=comm)
    assert (result.center_indices.tolist(), result.radius) == ([1], 1)


def both_methods():
    tied = np.random.default_rng(0).integers(0, 3, (3000, 40), "u1")
    picks = same_everywhere(kcjax.farthest_first(share(tied), 30, starts=1, comm=comm))
    assert picks.order.tolist() == kcref.farthest_first(tied, 30, starts=1).order.tolist()
    expected = pytest.approx(kcref.solve(X, 3, method="cover").objective, rel=1e-12)
    for method in ("bb", "cover"):
        result = same_everywhere(kcjax.solve(share(X), 3, method=method, comm=comm))
        assert (result.status, result.objective) == ("optimal", expected)
        assert np.array_equal(result.centers, X[result.center_indices])


def variants_through_passes():
    variants = [{}, {"outliers": 3, "fixed": [399]}, {"sites": HARD[:50]}, {"weights": WEIGHTS}]
    expected = [kcjax.solve(X, 3, **keywords).objective for keywords in variants]
    fewest = kcjax.min_centers(X, 0.4).objective
    few = overridden(held_rows=0, held_sites=0, held_map_sites=0, sampled_sites=10, head_start=0)
    with few, pytest.MonkeyPatch.context() as patch:
        patch.setattr(validation, "SAMPLE_ROWS", 20)
        patch.setattr(rows, "BLOCK_ROWS", 64)
        for keywords, best in zip(variants, expected, strict=True):
            own = {"weights": share(WEIGHTS)} if "weights" in keywords else keywords
            result = same_everywhere(kcjax.solve(share(X), 3, comm=comm, **own))
            assert result.objective == pytest.approx(best, rel=1e-12)
            kcref.verify(X, result, weights=keywords.get("weights"))
        assert kcjax.min_centers(share(X), 0.4, comm=comm).objective == fewest
        assert kcjax.sweep(share(X), [2, 3], comm=comm, time_limit=99)[1].status == "optimal"
        for changes in ({"resident_centers": 0}, {"accelerator": True}):
            with overridden(**changes):
                result = same_everywhere(kcjax.solve(share(X), 3, comm=comm))
            assert result.objective == pytest.approx(expected[0], rel=1e-12)
        for rows_of in (X, np.column_stack([X, WEIGHTS])):
            result = same_everywhere(kcjax.solve(share(rows_of), 3, sites="anywhere", comm=comm))
            assert (result.status, kcref.verify(rows_of, result)) == ("optimal", None)
        early = same_everywhere(kcjax.solve(share(HARD), 30, gap=0.4, comm=comm))
        kcref.verify(HARD, early)


def faults_on_one_rank():
    with pytest.raises(ValueError, match="row 2, column 0"):
        kcjax.solve(share([0, 1, np.nan]), 1, comm=comm)
    with pytest.raises(TypeError, match="whole number"):
        kcjax.solve(share(X), 1.5 if is_last else 2, comm=comm)
    with pytest.raises(ValueError, match="k differs"):
        kcjax.solve(share(X), 2 + is_last, comm=comm)
    with pytest.raises(ValueError, match="columns"):
        kcjax.solve(X[:, : 1 + is_last], 2, comm=comm)
    with pytest.raises((ZeroDivisionError, RuntimeError), match="zero"):
        kcjax.solve(share(X), 3, comm=comm, callback=lambda bounds: is_last and 1 / 0)


def stops_on_one_rank():
    signal.signal(signal.SIGTERM, lambda number, frame: None)

    def signal_myself(bounds):
        if is_last:
            os.kill(os.getpid(), signal.SIGTERM)

    for keywords, status in [
        ({"time_limit": 1 if is_last else None}, "time_limit"),
        ({"time_limit": 2 if is_last else None, "sites": "anywhere"}, "time_limit"),
        ({"node_limit": 3 if is_last else None}, "node_limit"),
        ({"callback": lambda bounds: is_last}, "interrupted"),
        ({"callback": signal_myself}, "interrupted"),
    ]:
        result = same_everywhere(kcjax.solve(share(HARD), 40, comm=comm, **keywords))
        assert result.status == status


def mixtures_against_brute_force():
    """Every rank draws the same cases."""

    @settings(
        max_examples=int(os.environ.get("KCENTER_EXAMPLES", 25)),
        derandomize=True,
        phases=[Phase.generate],
        database=None,
    )
    @given(mixtures(), st.sampled_from([{}, NOT_HELD]))
    def check(mixture, storage):
        X, k, keywords, truth, choices = mixture
        assume(
            isinstance(X, np.ndarray) and np.isfinite(best := least_cost(keywords, truth, choices))
        )
        own = {name: share(keywords[name]) for name in ("weights", "demand") if name in keywords}
        with overridden(**storage):
            result = same_everywhere(kcjax.solve(share(X), k, comm=comm, **keywords | own))
        assert (result.status, result.objective) == ("optimal", close(best, keywords["metric"]))
        assert followed(X, result, keywords) in (None, pytest.approx(result.lower_bound))

    check()


def the_command_with_rules():
    path, output = Path(sys.argv[1]) / f"towns-{comm.rank}.csv", io.StringIO()
    table = np.column_stack([X, np.ceil(9 * WEIGHTS), X[:, 0] > 0.3])[:60]
    np.savetxt(path, table, delimiter=",", header="x,y,people,side", comments="")
    flags = [
        "-k4",
        "--json",
        "--demand",
        "people",
        "--coverage",
        "0.9",
        "--groups",
        "side",
        "--quotas",
        "2",
    ]
    with redirect_stdout(output):
        assert main(["solve", str(path), *flags]) == 0
    rules = {"demand": table[:, 2], "coverage": 0.9, "groups": table[:, 3], "quotas": 2}
    radius = comm.bcast(output.getvalue() and json.loads(output.getvalue())["radius"])
    assert radius == pytest.approx(kcjax.solve(table[:, :2], 4, **rules).radius)


def the_command():
    """In this process, which saves starting the ranks again."""
    folder, errors = Path(sys.argv[1]), io.StringIO()
    np.save(own := folder / f"own-{comm.rank}.npy", X + comm.rank)
    np.save(copy := folder / f"copy-{comm.rank}.npy", X)
    with (
        pytest.MonkeyPatch.context() as patch,
        redirect_stderr(errors),
        redirect_stdout(io.StringIO()),
    ):
        assert main(["solve", str(own), "-k2"]) == 2
        assert main(["solve", str(copy), "-k2", *["--columns=1"] * is_last]) == 2
        assert main(["solve", str(copy), "-k2"]) == 0
        if is_last:
            patch.setattr(validation, "survey", lambda *_: np.empty(2**59))
        assert main(["solve", str(copy), "-k2"]) == 2
    expected = ["input files differ", "columns differs", "out of memory"] if comm.rank == 0 else []
    assert all(
        own in line for own, line in zip(expected, errors.getvalue().splitlines(), strict=True)
    )


def files_and_checkpoints():
    folder = Path(sys.argv[1])
    for method in ("auto", "bb"):
        path = folder / f"{method}.npz"
        result = kcjax.solve(folder / "x.npy", 3, method=method, comm=comm, checkpoint=path)
        assert same_everywhere(result).status == "optimal"


for scenario in (
    small_cases,
    both_methods,
    variants_through_passes,
    faults_on_one_rank,
    stops_on_one_rank,
    mixtures_against_brute_force,
    the_command,
    the_command_with_rules,
    files_and_checkpoints,
):
    scenario()
    if comm.rank == 0:
        print("passed", scenario.__name__, flush=True)
