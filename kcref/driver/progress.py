"""The live bar on standard error."""

import shutil
import sys
import time

from kcref.model.result import Bounds

REDRAW_SECONDS = 0.1
LOG_SECONDS = 5.0
BAR_CELLS = 12
IF_LONG = object()
"""As `progress`: show nothing until the run has turned out to be long."""
HINT_SECONDS = 10.0
HINT = "A proof may take very long. Ctrl-C stops the search, and keeps the best answer so far.\n"


class ProgressBar:
    """Redraws one line on a terminal; elsewhere it logs a line every few seconds."""

    def __init__(self, has_limit: bool, quiet_seconds: float = 0.0) -> None:
        self._live = sys.stderr.isatty()
        self._quiet_seconds = quiet_seconds
        self._drawn_at = -LOG_SECONDS
        self._owes_hint = not has_limit

    def draw(self, seconds: float, bounds: Bounds | None, pass_share: float | None) -> None:
        if time.monotonic() - self._drawn_at < (REDRAW_SECONDS if self._live else LOG_SECONDS):
            return
        if seconds < self._quiet_seconds:
            return
        if self._owes_hint and bounds is not None and seconds >= HINT_SECONDS:
            self.close()
            sys.stderr.write(HINT)
            self._owes_hint = False
        line = f"{seconds:5.1f}s "
        if bounds is not None:
            filled = int(BAR_CELLS * (1 - bounds.gap))
            line += (
                f"[{'#' * filled:-<{BAR_CELLS}}] lower {bounds.lower_bound:.6g}  "
                f"best {bounds.objective:.6g}  gap {bounds.gap:.2%}  "
            )
        elif not self._live:
            return
        if pass_share is not None:
            line += f"pass {pass_share:.0%}" if pass_share else "reading"
        width = shutil.get_terminal_size().columns - 1
        sys.stderr.write(f"\r{line[:width]}\x1b[K" if self._live else line.rstrip() + "\n")
        sys.stderr.flush()
        self._drawn_at = time.monotonic()

    def close(self) -> None:
        if self._live:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
