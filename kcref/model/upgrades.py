"""Brings a stored result of an earlier format to the present one, a version at a time."""

from typing import Any

Stored = dict[str, Any]


def upgraded(stored: Stored, version: int) -> Stored:
    """Raises KeyError if `stored` lacks a field that its version had."""
    for upgrade in _UPGRADES[version - 1 :]:
        stored = upgrade(stored)
    return stored


def _from_1(stored: Stored) -> Stored:
    """Format 2 added packing weights on the witnesses."""
    return stored | {"packing": []}


def _from_2(stored: Stored) -> Stored:
    """Format 3 made those weights one kind of proof, and added siting and the greedy order."""
    proof = None
    if weights := stored["packing"]:
        witnesses = stored["witnesses"]
        steps = [["weigh", list(range(len(witnesses))), weights]]
        proof = {"bound": stored["lower_bound"], "witnesses": witnesses, "sets": None}
        proof |= {"steps": steps}
    siting = dict.fromkeys(["capacity", "coverage", "upper_bound"]) | {"neighbors": 1}
    return stored | siting | {"proof": proof, "assignment": [], "order": [], "radii": []}


def _from_3(stored: Stored) -> Stored:
    """Format 4 added centers anywhere, which name no rows, and the scale of a map layer."""
    if not stored["center_indices"]:
        raise ValueError("its centers are not as kcenter writes them")
    return stored | {"scale": 1.0}


def _from_4(stored: Stored) -> Stored:
    """Format 5 added budgets, networks and coordinate systems."""
    return stored | {"budget": None, "center_limit": None, "unit": "", "crs": None}


def _from_5(stored: Stored) -> Stored:
    """Format 6 added only a kind of proof."""
    return stored


_UPGRADES = (_from_1, _from_2, _from_3, _from_4, _from_5)
