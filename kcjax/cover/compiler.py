"""Compiling in the background, for as long as a solve lasts. What is finished is kept."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from kcjax.parallel.threads import Background

NOTICE_SECONDS, LOOK_SECONDS = 2.0, 0.25
NOTICE = (
    "compiling the search for this machine, and searching more slowly meanwhile. What is compiled "
    "is kept, so this will not recur; `python -m kcjax.cover.precompile` finishes it now."
)
_CHILD = """import os, sys
getattr(os, "nice", int)(4)  # The search that is running meanwhile goes first.
from kcjax.cover.precompile import compile_here
compile_here(sys.argv[1:])"""


class Compiler:
    def __init__(self) -> None:
        self._children: list[subprocess.Popen[bytes]] = []
        self._task: Background[None] | None = None
        self._began: float | None = None
        self._looked, self._is_open = 0.0, True

    def is_ready(self, parts: list[str]) -> bool:
        """Whether the search would start without a wait. If not, this starts to compile."""
        from kcjax.cover.precompile import PARTS, is_compiled
        from kcjax.native import cache

        if (now := time.monotonic()) < self._looked + LOOK_SECONDS:
            return False
        if is_ready := is_compiled(parts):
            # What other problems need is compiled on the side.
            if self._began is None and cache.can_keep() and not is_compiled():
                self._start([list(PARTS)])
            return is_ready
        self._looked = now
        if self._began is None:
            ordered = [*dict.fromkeys([*parts, *PARTS])]
            self._start([ordered[::2], ordered[1::2]] if cache.can_keep() else [])
        elif now > self._began + NOTICE_SECONDS:
            cache.say_once(NOTICE)
        if self._task is None and all(child.poll() is not None for child in self._children):
            # No child could do it, or keep it for us.
            self._task = Background(lambda: self._compile(parts))
        return False

    def help_with(self, part: str) -> None:
        """For a caller who will wait, and compile the rest as it is needed."""
        from kcjax.cover.precompile import is_compiled
        from kcjax.native import cache

        if self._began is None and cache.can_keep() and not is_compiled([part]):
            self._start([[part]])

    def close(self) -> None:
        self._is_open = False
        for child in self._children:
            child.kill()
            child.wait()

    def _start(self, shares: list[list[str]]) -> None:
        self._began = time.monotonic()
        # Inside QGIS or a frozen program, the executable is that program.
        name = Path(sys.executable or "").name.lower()
        if getattr(sys, "frozen", False) or not name.startswith("python"):
            return
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        for parts in shares:
            command = [sys.executable, "-P", "-c", _CHILD, *parts]
            nowhere = subprocess.DEVNULL
            with suppress(OSError):
                self._children.append(
                    subprocess.Popen(
                        command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
                    )
                )

    def _compile(self, parts: list[str]) -> None:
        """Once closed, the thread ends at the next function."""
        from kcjax.cover.precompile import compile_here
        from kcjax.native import cache

        cache.IS_WANTED.set(lambda: self._is_open)
        compile_here(parts)
