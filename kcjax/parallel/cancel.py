"""Keeping the calling thread free for signals and the clock while native code runs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.05
PATIENCE_POLLS = 6


def run_until(
    stopped: Callable[[], bool], work: Callable[[], T], cancel: Callable[[], object]
) -> T | None:
    """The value of `work`, or None if it was stopped and did not wind up promptly.

    Only a first compilation or a solver's presolve is that slow to stop. It ends by itself.
    """
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    patience = PATIENCE_POLLS
    try:
        while patience and not wait([future], POLL_SECONDS).done:
            if stopped():
                cancel()
                patience -= 1
    finally:
        if not future.done():
            cancel()
    return future.result() if future.done() else None
