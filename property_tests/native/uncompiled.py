"""A pytest plugin that runs native code as Python, for a debugger or for coverage:

pytest -p property_tests.native.uncompiled property_tests/setcover
"""

import functools

import numba
import numpy as np

from kcjax.native import cache
from property_tests.native import plain_lanes


def _as_python(function):
    @functools.wraps(function)
    def run(*arguments):
        # Numba takes a whole number for an int64, and lets sums wrap around.
        with np.errstate(all="ignore"):
            return function(*(np.int64(own) if type(own) is int else own for own in arguments))

    return run


def _install():
    numba.njit = lambda **options: _as_python
    cache.attach_cache = lambda *arguments, **keywords: None
    from kcjax.native import compiling, lanes

    for name in plain_lanes.NAMES:
        setattr(lanes if hasattr(lanes, name) else compiling, name, getattr(plain_lanes, name))


_install()
