"""Saving a search, to resume it on any number of ranks."""

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kcjax.parallel import checkpoint_file
from kcjax.parallel.checkpoint_file import damaged
from kcjax.parallel.checkpoint_identity import identity_of, require_identity
from kcjax.parallel.checkpoint_upgrades import identities, upgraded
from kcref.check.claims import CertificateError
from kcref.check.costs import Instance
from kcref.check.lower_bound import Claim, check_proof
from kcref.check.unproved import CoverSolver, search_witnesses
from kcref.distances.functions import FunctionMetric
from kcref.driver.ledger import Ledger
from kcref.driver.protocols import Strategy
from kcref.model.faults import find_fault
from kcref.model.goals import MostDemand
from kcref.model.points import Points
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.model.result import Bounds
from kcref.model.solution import Solution
from kcref.model.tolerance import PROMISE
from kcref.paper.tree import ANCHORS
from kcref.rows.arrays import Array
from kcref.rows.table import ArrayRows

Measure = Callable[[Points], Solution]

_SITE_TABLES = ("added_sites", "centers")
INTERVAL_SECONDS = 10.0
COST_RATIO = 20
"""A better bound is saved at once, unless saving would take over 1/20 of the run's time."""


class Checkpoint:
    """Rank 0 reads and writes the file."""

    def __init__(self, path: Any, can_cover: CoverSolver) -> None:
        self._can_cover = can_cover
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a file name, got {path!r}")
        self._path = Path(path).absolute()
        self._has_warned = False
        self._saved_at = -np.inf
        self._save_seconds = 0.0
        self._saved_changes = 0
        self._proof: tuple[Proof | None, bytes] = None, b"null"

    def owned(self) -> AbstractContextManager[None]:
        """Keeps other runs from the file. Only the rank that writes it enters this."""
        return checkpoint_file.locked(self._path)

    def open(
        self, problem: Problem, method: str, measure: Measure
    ) -> tuple[Ledger, Mapping[str, Array]] | None:
        self._is_writer = problem.ranks.rank == 0
        stored = problem.ranks.broadcast(
            checkpoint_file.read(self._path) if self._is_writer else None
        )
        self._identity = identity_of(problem, method)
        if stored is None:
            return None
        try:
            saved, wanted = identities(stored, problem, self._identity)
        except (ValueError, TypeError) as error:
            raise damaged(self._path) from error
        require_identity(self._path, saved, wanted)
        return self._restored(
            stored, problem, "siting" if problem.has_capacity else method, measure
        )

    def save(self, ledger: Ledger, strategy: Strategy, seconds: float, force: bool) -> None:
        began = time.monotonic()
        wait = 0.0 if len(ledger.history) > self._saved_changes else INTERVAL_SECONDS
        is_due = began - self._saved_at >= max(wait, COST_RATIO * self._save_seconds)
        if not self._is_writer or not (force or is_due):
            return
        assert ledger.incumbent is not None
        arrays: dict[str, Any] = {
            "identity": json.dumps(self._identity),
            "centers": ledger.incumbent.centers.pack(),
            "outliers": ledger.incumbent.outliers,
            "bounds": [
                *ledger.goal.shown(ledger.lower, ledger.upper)[::-1],
                ledger.incumbent.cost,
                seconds,
            ],
            "witnesses": ledger.witnesses,
            "proof": self._stored_proof(ledger.proof),
            "nodes": ledger.nodes,
            "history": ledger.history,
        } | {f"search_{name}": array for name, array in strategy.snapshot().items()}
        try:
            checkpoint_file.write(self._path, arrays)
            self._has_warned = False
        except OSError as error:
            if not self._has_warned:
                message = f"the checkpoint could not be saved, and the search goes on: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
            self._has_warned = True
        self._saved_at = time.monotonic()
        self._saved_changes = len(ledger.history)
        self._save_seconds = self._saved_at - began

    def _stored_proof(self, proof: Proof | None) -> bytes:
        """A long proof takes seconds to write out, and seldom changes."""
        if proof is not self._proof[0]:
            self._proof = proof, json.dumps(proof and proof.stored()).encode()
        return self._proof[1]

    def _restored(
        self, stored: dict[str, Array], problem: Problem, method: str, measure: Measure
    ) -> tuple[Ledger, dict[str, Array]]:
        """Nothing is believed that the data can refute."""
        try:
            stored = upgraded(stored, problem)
            upper, lower, cost, seconds = map(float, stored["bounds"])
            history = [Bounds(*map(float, entry)) for entry in stored["history"]]
            witnesses = stored["witnesses"]
            nodes = int(stored["nodes"])
            raw = json.loads(stored["proof"].item())
            proof = None if raw is None else Proof.from_stored(raw)
            state = {name: stored[f"search_{name}"] for name in _state_names(stored, method)}
            is_free = method == "anywhere"
            tables = [stored["centers"], *(state.values() if method == "cover" or is_free else ())]
            roles = ["sites", *("sites" if name in _SITE_TABLES else "rows" for name in state)]
            held = [
                (Points.unpack(table), role) for table, role in zip(tables, roles, strict=False)
            ]
            centers = held[0][0]
            if is_free:
                held[0] = centers[: len(problem.fixed)], "sites"
            is_sound = (
                (not is_free or _are_free_centers(centers, problem))
                and witnesses.dtype == np.int64
                and _are_below(witnesses, problem.n_rows)
                and (not proof or proof.bound <= lower or bool(problem.service))
                and (not proof or _are_below(proof.witnesses, problem.n_rows))
                and all(
                    _are_below(points.ids, getattr(problem, f"n_{role}")) for points, role in held
                )
                and (method != "bb" or _is_a_tree(state, problem))
                and (method != "siting" or _is_a_plan(state, problem))
                and min(lower, seconds, nodes) >= 0
            )
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise damaged(self._path, "a part of it is missing or malformed") from error
        if not is_sound:
            raise damaged(self._path, "its row numbers or shapes do not fit the problem")
        for points, role in held:
            found = (problem.fetch if role == "rows" else problem.fetch_sites)(points.ids)
            has_weights = role != "rows" or np.array_equal(found.weights, points.weights)
            if not (has_weights and np.array_equal(found.values, points.values)):
                raise damaged(self._path, "its rows are not those of the data")
        is_fewest = problem.radius_limit is not None
        is_complete = np.array_equal(np.sort(problem.complete(centers).ids), np.sort(centers.ids))
        if not problem.rules.has_budget and not (
            is_complete and (is_fewest or len(centers) == problem.k)
        ):
            raise damaged(self._path, "its centers are no solution")
        if problem.has_capacity:
            # The search measures its plan again. No digest vouches for a function's bounds.
            if isinstance(problem.metric, FunctionMetric):
                return Ledger(problem.goal, nodes=nodes, earlier_seconds=seconds), state
            lower = problem.goal.stored_lower(lower, upper)
            return Ledger(
                problem.goal, None, math.inf, lower, witnesses, proof, nodes, history, seconds
            ), state
        solution, goal = measure(centers), problem.goal
        shown = goal.shown(goal.stored_lower(lower, upper), goal.value(solution))
        reached = shown[0] if isinstance(goal, MostDemand) else shown[1]
        claimed = lower if isinstance(goal, MostDemand) else upper
        agrees = math.isclose(solution.cost, cost, rel_tol=PROMISE)
        agrees &= math.isclose(reached, claimed, rel_tol=PROMISE)
        if not (agrees and lower <= upper * (1 + PROMISE)):
            raise damaged(self._path, "its bounds are not those of its centers")
        incumbent = replace(solution, cost=cost)
        if isinstance(problem.metric, FunctionMetric) and problem.service:
            # No digest vouches for a function's bounds.
            return Ledger(
                goal, incumbent, goal.value(incumbent), nodes=nodes, earlier_seconds=seconds
            ), state
        bounds = goal.value(incumbent), goal.stored_lower(lower, upper)
        ledger = Ledger(goal, incumbent, *bounds, witnesses, proof, nodes, history, seconds)
        if isinstance(problem.metric, FunctionMetric) and not _bound_holds(
            problem, ledger, self._can_cover
        ):
            raise ValueError(
                f"the checkpoint {self._path} is for another problem: its lower bound does not "
                "hold under this metric function. Name another file, or delete this one"
            )
        return ledger, state


def _bound_holds(problem: Problem, ledger: Ledger, can_cover: CoverSolver) -> bool:
    """No digest tells two functions apart, so the bound is checked as `verify` would."""
    proof = ledger.proof
    claim = Claim(problem.k, problem.fixed.ids, problem.outliers, problem.radius_limit)
    rows = problem.gather(problem.load())
    weights = None if problem.weights is None else rows.weights
    data = Instance.of(replace(problem, rows=ArrayRows(rows.values), weights=weights))
    try:
        if proof:
            check_proof(data, claim, proof)
        if not proof or proof.bound < ledger.lower:
            search_witnesses(data, claim, ledger.lower, np.unique(ledger.witnesses), can_cover)
    except CertificateError:
        return False
    return True


def _state_names(stored: Mapping[str, Array], method: str) -> list[str]:
    if method == "bb":
        return ["regions", "bounds", "anchors", "is_ordered"]
    if method == "siting":
        return ["sites", "servers"]
    if method == "anywhere":
        return ["witnesses"]
    # The plain loop keeps only witnesses.
    return ["witnesses", *(["added_rows", *_SITE_TABLES] if "search_centers" in stored else [])]


def _are_below(ids: Array, count: int) -> bool:
    return ids.ndim == 1 and bool(((ids >= 0) & (ids < count)).all())


def _are_free_centers(centers: Points, problem: Problem) -> bool:
    is_shaped = centers.values.shape[1] == problem.n_columns
    are_free = (centers.ids[len(problem.fixed) :] >= problem.n_rows).all()
    return bool(is_shaped and are_free) and find_fault(centers.values, problem.metric) is None


def _is_a_plan(state: Mapping[str, Array], problem: Problem) -> bool:
    service = problem.service
    sites = state["sites"]
    servers = state["servers"]
    assert service is not None
    is_sized = (
        len(sites) == problem.k or problem.radius_limit is not None or problem.rules.has_budget
    )
    if not (is_sized and _are_below(sites, problem.n_sites)) or service.capacity is None:
        return is_sized and _are_below(sites, problem.n_sites) and not len(servers)
    loads = np.zeros(problem.n_sites + 1, service.amounts.units.dtype)
    np.add.at(loads, servers, service.amounts.units)
    return bool(np.isin(servers, [-1, *sites]).all() and (loads[:-1] <= service.rooms).all())


def _is_a_tree(state: Mapping[str, Array], problem: Problem) -> bool:
    count = len(state["bounds"])
    k = problem.k
    columns = problem.n_columns
    if not count:
        return not len(state["regions"]) and not len(state["anchors"])
    shapes = state["regions"].shape, state["anchors"].shape, state["is_ordered"].shape
    is_finite = np.isfinite(state["regions"]).all() and np.isfinite(state["bounds"]).all()
    return bool(is_finite) and shapes == ((count, 2, k, columns), (count, k, ANCHORS, columns), ())
