"""The vector operations are written in LLVM's terms, so each is held against its NumPy form."""

import functools

import numba
import numpy as np
import pytest
from hypothesis import given

from kcjax.native import compiling, lanes
from property_tests.native import plain_lanes
from property_tests.strategies import generators


def _masks(rng, *shape):
    """Sparse, so that a few of them often share no bit."""
    return np.bitwise_and.reduce(rng.integers(2**64, size=(3, *shape), dtype=np.uint64))


def _arguments(name, rng):
    """Whole values, whose sums do not depend on their order."""
    values, mask, at = rng.integers(-99, 99, (3, 4, 64)), _masks(rng), int(rng.integers(600))
    whole, narrow, wide = (values.astype(own) for own in (np.int32, np.float32, np.float64))
    rows = rng.integers(9, size=5, dtype=np.uint32)
    if name.startswith("four"):
        return narrow[0], 0, narrow[1], 2, np.zeros(4, np.float32)
    return {
        "lowest_bit": (mask | np.uint64(2**63),),
        "smaller": tuple(wide[0, 0, :2]),
        "larger": tuple(wide[0, 0, :2]),
        "count_bits": (mask,),
        "add_where": (whole, at, mask, -3),
        "largest_sum": (whole, at, whole, 5, mask),
        "sum_where": (narrow, rows, _masks(rng, 5), 1, 4),
        "share_a_bit": (_masks(rng, 12, 8), 16, rows, at % 6),
        "largest_lane": (wide, at),
        "at_most": (whole, at, 7),
        "at_least": (wide, at, 7.0),
    }.get(name, (wide, 1, wide[2, :, :4].copy(), 3, np.zeros(64)))


@functools.cache
def _compiled(name):
    operation = getattr(lanes, name, None) or getattr(compiling, name)
    return numba.njit(lambda arguments: operation(*arguments))


@pytest.mark.parametrize("name", plain_lanes.NAMES)
@given(generators)
def test_it_equals_its_plain_form(name, rng):
    ours = _arguments(name, rng)
    theirs = [own.copy() if isinstance(own, np.ndarray) else own for own in ours]
    assert _compiled(name)(ours) == getattr(plain_lanes, name)(*theirs)
    assert all(map(np.array_equal, ours, theirs))
