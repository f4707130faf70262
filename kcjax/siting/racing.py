"""A local search on one core, beside an exact search on the other."""

from collections.abc import Callable

import numpy as np

from kcjax.parallel.threads import Task
from kcref.cover.set_cover import Verdict
from kcref.rows.arrays import Array
from kcref.siting.question import Reply


def race(
    local: Callable[[Array], Reply],
    exact: Callable[[Callable[[], bool]], Reply] | None,
    stopped: Callable[[], bool],
) -> Reply:
    """Each has a budget of work, and the local plan wins a tie, so a seed fixes the reply."""
    cancel = np.zeros(1, np.int64)
    task = Task(lambda: local(cancel))

    def poll() -> bool:
        if stopped():
            cancel[0] = 1
        return bool(cancel[0]) or (task.wait(0) and task.result().verdict is Verdict.COVERED)

    try:
        reply = exact(poll) if exact else Reply(Verdict.UNKNOWN)
        cancel[0] |= reply.verdict is Verdict.REFUTED
        own = task.result(poll)
    finally:
        cancel[0] = 1
        task.wait()
    return own if own.verdict is Verdict.COVERED or reply.verdict is Verdict.UNKNOWN else reply
