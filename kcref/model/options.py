"""How to search, validated once."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from kcref.model.result import Bounds
from kcref.rows.errors import BadValue, not_one_of, wrong_type

METHODS = ("auto", "bb", "cover")
TIE_BREAKS = ("auto", "mean", "none")


def scalar(value: Any) -> Any:
    """The number in an array of no dimensions, be it NumPy's, JAX's or PyTorch's."""
    return value.item() if getattr(value, "shape", None) == () else value


def whole_number(value: Any, name: str, least: int) -> int:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise wrong_type(name, "a whole number", value)
    if int(value) < least:
        raise BadValue(name, f"{name} must be at least {least}, got {value}")
    return int(value)


def non_negative(value: Any, name: str) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_type(name, "a number", value)
    if value > sys.float_info.max:  # type: ignore[operator]
        return math.inf
    if not value >= 0:  # type: ignore[operator]
        raise BadValue(name, f"{name} must be 0 or more, got {value}")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Accelerations:
    """A switch for each technique of the paper's Section 4. They affect `method="bb"` only."""

    initial_seeds: bool = True
    center_assignment: bool = True
    sample_assignment: bool = True
    ball_tightening: bool = True
    box_tightening: bool = True
    shrink_to_samples: bool = True
    symmetry_breaking: bool = True
    inherited_reduction: bool = True
    sample_deletion: bool = True
    max_balls: int = 50
    """Balls for each cluster in one round of ball tightening."""
    deletion_interval: int = 100
    """The paper's i_sr: nodes between two deletions of samples."""

    def __post_init__(self) -> None:
        for name in self.switches():
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise wrong_type(name, "True or False", getattr(self, name))
        whole_number(self.max_balls, "max_balls", 1)
        whole_number(self.deletion_interval, "deletion_interval", 1)

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        """The names of the fields that turn a technique on or off."""
        return tuple(field.name for field in fields(cls) if field.type is bool)

    @classmethod
    def none(cls) -> "Accelerations":
        """Everything off: the paper's BB+CF."""
        off: dict[str, Any] = dict.fromkeys(cls.switches(), False)
        return cls(**off)


Callback = Callable[[Bounds], object]


@dataclass(frozen=True)
class Options:
    method: str | None = "auto"
    """None stands for "bb" where that applies, and otherwise "cover"."""
    gap: float = 0.0
    time_limit: float | None = None
    node_limit: int | None = None
    seed: int = 0
    accelerations: Accelerations | None = None
    callback: Callback | None = None
    progress: bool = False
    tie_break: str = "auto"

    def validated(self) -> "Options":
        """With plain numbers, whatever their types were."""
        if not isinstance(self.method, str | None) or self.method not in (*METHODS, None):
            raise not_one_of("method", METHODS, self.method)
        if not isinstance(self.tie_break, str) or self.tie_break not in TIE_BREAKS:
            raise not_one_of("tie_break", TIE_BREAKS, self.tie_break)
        if non_negative(self.gap, "gap") > 1:
            raise BadValue("gap", f"gap is a share from 0 to 1 (0.01 is 1%), got {self.gap}")
        time_limit = (
            None if self.time_limit is None else non_negative(self.time_limit, "time_limit")
        )
        nodes = None if self.node_limit is None else whole_number(self.node_limit, "node_limit", 0)
        seed = whole_number(self.seed, "seed", 0)
        if not isinstance(self.accelerations, Accelerations | None):
            raise wrong_type("accelerations", "an Accelerations", self.accelerations)
        if self.callback is not None and not callable(self.callback):
            raise wrong_type("callback", "callable", self.callback)
        return replace(
            self, gap=float(self.gap), time_limit=time_limit, node_limit=nodes, seed=seed
        )
