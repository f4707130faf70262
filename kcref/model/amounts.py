"""Demand in whole units, so that no comparison of loads or shares is rounded."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from kcref.model.tolerance import PROMISE
from kcref.rows.arrays import Array
from kcref.rows.exactness import EXACT_INTEGERS

DECIMAL_UNITS = 2**46
"""Up to this total, a float tells beyond doubt which decimal it stands for."""
SHORT_SHARE = 10
"""A share of so many characters is meant to the digit. A longer one is a rounded quotient."""


@dataclass(frozen=True, eq=False)
class Amounts:
    unit: Fraction
    units: Array
    """int64, or Python's integers where a sum could overflow that."""
    is_decimal: bool
    """Whether the caller wrote these very numbers, so that no rounding is to be forgiven."""

    @classmethod
    def of(cls, demand: Array) -> "Amounts":
        if len(demand) and demand.strides == (0,) and demand[0] == 1:
            return cls(Fraction(1), np.broadcast_to(np.int64(1), len(demand)), True)
        total = math.fsum(demand.tolist())
        for digits in range(16):
            scaled = demand * 10**digits
            if total * 10**digits <= DECIMAL_UNITS and np.allclose(
                scaled, scaled.round(), 1e-15, 0
            ):
                return cls(Fraction(1, 10**digits), scaled.round().astype(np.int64), True)
        ratios = [amount.as_integer_ratio() for amount in demand.tolist()]
        finest = max(denominator for _, denominator in ratios)
        units = [numerator * (finest // denominator) for numerator, denominator in ratios]
        kind = np.int64 if sum(units) < 2**62 else object
        return cls(Fraction(1, finest), np.array(units, kind), finest == 1)

    @cached_property
    def total(self) -> int:
        return int(self.units.sum())

    def amount(self, units: int) -> float:
        return float(units * self.unit)

    def at_least(self, units: int) -> float:
        """`amount`, rounded up unless it is the decimal that the float stands for."""
        amount = self.amount(units)
        is_low = Fraction(amount) < units * self.unit and self.total > DECIMAL_UNITS
        return math.nextafter(amount, math.inf) if is_low else amount

    def rooms(self, capacities: Array) -> Array:
        """The units that fit each capacity."""
        distinct, places = np.unique(capacities, return_inverse=True)
        return np.array([self._room(capacity) for capacity in distinct.tolist()], self.units.dtype)[
            places
        ]

    def share(self, share: float) -> int:
        """The units that make up `share` of the total."""
        is_meant = share == 1 or (self.is_decimal and len(repr(share)) <= SHORT_SHARE)
        return math.ceil(Fraction(repr(share)) * self.total * (1 - self._slack * (not is_meant)))

    def _room(self, capacity: float) -> int:
        room = Fraction(min(capacity, 1e300)) / self.unit
        if self.is_decimal and room < EXACT_INTEGERS:
            # 0.3 is a little less than three tenths, and 0.7 * 10 may be a little less than 7.
            room += min(room * Fraction(PROMISE), Fraction(1, 2))
        else:
            room *= 1 + self._slack
        return min(math.floor(room), self.total)

    @property
    def _slack(self) -> Fraction:
        """The share by which the caller's own sum of these demands may have been rounded."""
        return Fraction(len(self.units) + 8, 2**52)


def coarsened(units: Array, total: int, most: int, upward: bool = False) -> Array:
    """`units` as int64, on a scale on which `total` is below `most`, a power of two."""
    shift = max(0, total.bit_length() - most.bit_length() + 1)
    return (-(-units >> shift) if upward else units >> shift).astype(np.int64)
