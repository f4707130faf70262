"""The reasoning behind a lower bound, and its stored form. docs/proofs.md specifies both."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from kcref.rows.arrays import Array

MOST_NUMBERS = 2**24
"""In all the steps of one proof."""
MOST_CELLS = 2**28
"""Sets times witnesses."""
MOST_CHARACTERS = 2**28
READABLE_CHARACTERS = 20_000
"""A longer proof is stored compressed."""
STEP_OVERHEAD = 16


class Rule(StrEnum):
    WEIGH = "weigh"
    CUT = "cut"
    SPLIT = "split"
    TAKE = "take"
    DROP = "drop"
    PART = "part"
    PICK = "pick"
    JOIN = "join"
    SPREAD = "spread"
    APART = "apart"


GROUP_RULES = (Rule.JOIN, Rule.SPREAD, Rule.APART)
"""For centers anywhere. A proof has only these, or none of them."""


class Inference(NamedTuple):
    rule: Rule
    items: Array
    """Rows; for `take` and `drop`, sets; for `pick`, a column."""
    values: Array
    """A weight for each row; for `drop`, the set that replaces each; for `join`, the groups to
    try; for `apart`, each row's independent set; otherwise none."""
    number: int
    """The divisor of a `cut`, or the centers that a `part` needs."""

    @classmethod
    def of(cls, rule: Rule, items: Any, values: Any = None, number: int = 0) -> "Inference":
        values = () if values is None else values
        return cls(rule, np.array(items, np.int32), np.array(values, np.int32), number)

    @property
    def size(self) -> int:
        return STEP_OVERHEAD + len(self.items) + len(self.values)

    def stored(self) -> list[Any]:
        parts = [self.rule.value, self.items.tolist(), self.values.tolist(), self.number]
        return parts[: _PARTS[self.rule]]


@dataclass(frozen=True, eq=False)
class Proof:
    """That no solution is better than `bound`, because none serves even the `witnesses` so."""

    bound: float
    witnesses: Array
    steps: Sequence[Inference] = field(repr=False)
    """The tree, depth first."""
    sets: Array | None = field(default=None, repr=False)
    """(sets, witnesses) booleans, so that no site serves more than one of them holds.
    None for a single weighing, which is tested against the sites themselves, and for groups."""
    sites: Array | None = field(default=None, repr=False)
    """The site of each set, where the proof is about needs, worths or limits."""

    @classmethod
    def packing(cls, witnesses: Array, weights: Array | None = None) -> "Proof":
        """The tree of a single leaf."""
        weights = np.ones(len(witnesses)) if weights is None else weights
        return cls(0.0, witnesses, (Inference.of(Rule.WEIGH, np.arange(len(witnesses)), weights),))

    def about(self, rows: Array, sites: Array | None = None) -> "Proof":
        """This proof, whose witnesses were positions in `rows`, and its sites in `sites`."""
        named = self.sites if sites is None or self.sites is None else sites[self.sites]
        return replace(self, witnesses=rows[self.witnesses], sites=named)

    def stored(self) -> dict[str, Any]:
        head = {"bound": None if math.isinf(self.bound) else float(self.bound)}
        steps = [step.stored() for step in self.steps]
        sets = (
            None
            if self.sets is None
            else [np.flatnonzero(members).tolist() for members in self.sets]
        )
        body = {"witnesses": self.witnesses.tolist(), "sets": sets, "steps": steps}
        if self.sites is not None:
            body["sites"] = self.sites.tolist()
        text = json.dumps(body, separators=(",", ":"))
        if len(text) <= READABLE_CHARACTERS:
            return head | body
        return head | {"packed": base64.b64encode(zlib.compress(text.encode(), 3)).decode()}

    @classmethod
    def from_stored(cls, stored: Any) -> "Proof":
        """Raises ValueError, TypeError or KeyError on anything that `stored` would not write."""
        if not isinstance(stored, dict):
            raise ValueError("the proof is not an object")
        body = _unpacked(stored["packed"]) if "packed" in stored else stored
        bound = math.inf if stored["bound"] is None else stored["bound"]
        if type(bound) not in (int, float) or not bound >= 0:
            raise ValueError("the proof's bound must be a number from 0 up")
        witnesses = _numbers(body["witnesses"], 2**63)
        sets = None
        raw_steps = body["steps"]
        if type(raw_steps) is not list or type(body["sets"]) not in (list, type(None)):
            raise ValueError("the proof's steps and sets must be lists")
        cells = len(body["sets"] or ()) * max(STEP_OVERHEAD, len(witnesses))
        if len(raw_steps) * STEP_OVERHEAD > 2 * MOST_NUMBERS or cells > MOST_CELLS:
            raise ValueError("the proof is too large")
        if body["sets"] is not None:
            sets = np.zeros((len(body["sets"]), len(witnesses)), bool)
            for mask, members in zip(sets, body["sets"], strict=True):
                mask[_numbers(members, len(witnesses))] = True
        sites = _numbers(body["sites"], 2**63) if "sites" in body else None
        return cls(float(bound), witnesses, tuple(map(_inference, raw_steps)), sets, sites)


_PARTS = {Rule.WEIGH: 3, Rule.CUT: 4, Rule.SPLIT: 2, Rule.TAKE: 2, Rule.DROP: 3, Rule.PART: 4}
_PARTS |= dict.fromkeys(GROUP_RULES, 3) | {Rule.PICK: 2}


def _inference(raw: Any) -> Inference:
    if type(raw) is not list or not raw or len(raw) != _PARTS[Rule(raw[0])]:
        raise ValueError("a step of the proof has the wrong number of parts")
    blank: list[Any] = [None, None, [], 0]
    rule, items, values, number = raw + blank[len(raw) :]
    lists = [_numbers(part, 2**31) for part in (items, values, [number])]
    return Inference.of(Rule(rule), lists[0], lists[1], int(lists[2][0]))


def _numbers(values: Any, limit: int) -> Array:
    if type(values) is not list or not set(map(type, values)) <= {int}:
        raise ValueError("the proof has something else where a list of whole numbers belongs")
    if values and not 0 <= min(values) <= max(values) < limit:
        raise ValueError("the proof has a number that is negative or too large")
    return np.array(values, np.int64)


def _unpacked(packed: str) -> Any:
    reader = zlib.decompressobj()
    raw = base64.b64decode(packed, validate=True)
    # Real proofs shrink about threefold, so a small file cannot make for a long wait.
    most = min(MOST_CHARACTERS, 2**20 + 200 * len(raw))
    try:
        text = reader.decompress(raw, most)
    except zlib.error as error:
        raise ValueError(f"the proof cannot be unpacked: {error}") from error
    if not reader.eof:
        raise ValueError("the proof is " + ("too large" if len(text) == most else "cut short"))
    return json.loads(text)
