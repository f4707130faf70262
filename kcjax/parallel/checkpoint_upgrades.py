"""Brings a checkpoint of an earlier format to the present one, a version at a time."""

import hashlib
import json
from dataclasses import replace

import numpy as np

from kcjax.parallel.checkpoint_identity import Identity
from kcref.model.problem import Problem
from kcref.model.proof import Proof
from kcref.rows.arrays import Array

Stored = dict[str, Array]


def upgraded(stored: Stored, problem: Problem) -> Stored:
    """All but its identity, which is compared in its own format."""
    for upgrade in _UPGRADES[int(stored["format_version"]) - 1 :]:
        stored = upgrade(stored, problem)
    return stored


def identities(stored: Stored, problem: Problem, present: Identity) -> tuple[Identity, Identity]:
    """That of the file, and what `problem` would have in the file's format."""
    saved = json.loads(str(stored["identity"]))
    if stored["format_version"] > 4:
        return dict(saved), present
    return {"the siting data": None} | saved, {
        "the siting data": _siting_digest(problem),
        "radius": problem.radius_limit,
        "outliers": problem.outliers,
        "fixed": problem.fixed.ids.tolist(),
        "rows": problem.n_rows,
        "columns": problem.n_columns,
    } | {name: present[name] for name in ("k", "metric", "method", "the site data", "the data")}


def _siting_digest(problem: Problem) -> str | None:
    if not (service := problem.service):
        return None
    asked = json.dumps([service.neighbors, service.coverage, service.within]).encode()
    if limits := problem.rules.limits:
        arrays = limits.costs.units, limits.groups, limits.least, limits.most
        parts = [limits.room, limits.costs.unit, service.names, *(own.tolist() for own in arrays)]
        asked += repr(parts).encode()
    capacity = np.array(-1 if service.capacity is None else service.capacity, float)
    return hashlib.sha256(asked + capacity.tobytes() + service.demand.tobytes()).hexdigest()


def _from_1(stored: Stored, problem: Problem) -> Stored:
    """Format 2 added packing weights on the witnesses."""
    return {"packing": np.empty(0, np.int64)} | stored


def _from_2(stored: Stored, problem: Problem) -> Stored:
    """Format 3 made those weights one kind of proof."""
    proof = None
    if len(weights := stored["packing"]):
        if weights.dtype != np.int64 or weights.shape != stored["witnesses"].shape:
            raise ValueError("the packing does not fit the witnesses")
        packing = Proof.packing(stored["witnesses"], weights)
        proof = replace(packing, bound=float(stored["bounds"][1])).stored()
    return stored | {"proof": np.array(json.dumps(proof).encode())}


def _from_3(stored: Stored, problem: Problem) -> Stored:
    """Format 4 added only new kinds of search."""
    return stored


def _from_4(stored: Stored, problem: Problem) -> Stored:
    """Format 5 searches all siting but capacities on witnesses, of which this has none yet.

    And its identity did not say whether the rows of a network or a matrix were its sites. Under
    `neighbors` that changes the problem, so there the plan is kept and the bound is not.
    """
    if problem.service and not problem.has_capacity:
        stored = stored | {"search_witnesses": problem.sample[:0].pack()}
    if problem.metric.has_coordinates or "neighbors" not in problem.keywords:
        return stored
    upper, _, cost, seconds = stored["bounds"]
    if "within" in problem.keywords:
        # Under max_coverage the first of the two is the bound.
        assert problem.service is not None
        upper = problem.service.amounts.at_least(problem.service.amounts.total)
    return stored | {
        "bounds": np.array([upper, 0, cost, seconds]),
        "proof": np.array(b"null"),
        "witnesses": np.empty(0, np.int64),
        "history": np.empty((0, 3)),
    }


_UPGRADES = (_from_1, _from_2, _from_3, _from_4)
