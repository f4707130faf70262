"""Where a run's time went."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Statistics:
    def __init__(self) -> None:
        self.plan: dict[str, Any] = {}
        self.phases: dict[str, dict[str, float]] = {}
        self._lock = threading.Lock()

    def add(self, phase: str, seconds: float, count: int = 1) -> None:
        with self._lock:
            tally = self.phases.setdefault(phase, {"count": 0, "seconds": 0.0})
            tally["count"], tally["seconds"] = tally["count"] + count, tally["seconds"] + seconds

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self.add(phase, time.monotonic() - began)

    def summary(self) -> dict[str, Any]:
        with self._lock:
            phases = {name: dict(tally) for name, tally in self.phases.items()}
        return {"plan": dict(self.plan), "phases": phases}
