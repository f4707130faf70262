"""Once time is up, little work is left: in the search, the labels and the check. None is timed."""

import itertools

import pytest
from hypothesis import given, settings

import kcjax
from kcjax.parallel.meter import Meter
from kcref.check import costs
from kcref.distances.source import Metric
from kcref.driver.monitor import Monitor
from property_tests.strategies import generators

ROWS, CENTERS, RADIUS = 40_000, 6_000, 0.007
NANOSECONDS_PER_PAIR = 20
VARIANTS = {
    "plain": {},
    "outliers": {"outliers": 400},
    "backup": {"neighbors": 2},
    "coverage": {"coverage": 0.9},
    "capacity": {"capacity": 9},
    "anywhere": {"sites": "anywhere"},
}


class Clock:
    """Counts the pairs that are measured, and the work that is metered. Time ends at some look."""

    def __init__(self, patch, last_look):
        self.work, self.at_last_look, looks = 0, 0, itertools.count()

        def seconds(monitor):
            if next(looks) > last_look:
                return 1e6
            self.at_last_look = self.work
            return 0.0

        def meter(own, name, value):
            if name == "work":
                self.work += (value - getattr(own, name, 0)) / NANOSECONDS_PER_PAIR
            object.__setattr__(own, name, value)

        patch.setattr(Monitor, "seconds", property(seconds))
        patch.setattr(Meter, "__setattr__", meter, raising=False)
        patch.setattr(Metric, "distances", self._counted(Metric.distances))
        patch.setattr(costs, "distances", self._counted(costs.distances))

    def _counted(self, distances):
        def counted(metric, rows, sites):
            self.work += len(rows) * len(sites)
            return distances(metric, rows, sites)

        return counted


@pytest.mark.parametrize("variant", VARIANTS)
@settings(max_examples=max(1, settings.default.max_examples // 7))
@given(generators)
def test_a_stop_leaves_far_less_than_rows_times_centers(variant, rng):
    X, keywords = rng.random((ROWS, 2)), VARIANTS[variant] | {"time_limit": 1}
    keywords["metric"] = rng.choice(["euclidean", "chebyshev"]).item()
    task = rng.choice(
        ["solve", "min_centers", "max_coverage"][: 2 + (variant in ("plain", "backup", "capacity"))]
    )
    asked = {"solve": [CENTERS], "min_centers": [RADIUS], "max_coverage": [CENTERS, RADIUS]}[task]
    with pytest.MonkeyPatch.context() as patch:
        clock = Clock(patch, rng.integers(30))
        result = getattr(kcjax, task)(X, *asked, **keywords)
        assert result.summary(X).rows.sum() == ROWS - len(result.outliers)
        kcjax.verify(X, result)
    assert result.status == "time_limit"
    assert clock.work - clock.at_last_look < ROWS * CENTERS / 3
