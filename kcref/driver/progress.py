"""The live bar on standard error."""

import shutil
import sys
import time

from kcref.model.result import Bounds

REDRAW_SECONDS = 0.1
LOG_SECONDS = 5.0
BAR_CELLS = 12


class ProgressBar:
    """Redraws one line on a terminal; elsewhere it logs a line every few seconds."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._drawn_at = -LOG_SECONDS

    def draw(self, seconds: float, bounds: Bounds | None, pass_share: float | None) -> None:
        if time.monotonic() - self._drawn_at < (REDRAW_SECONDS if self._live else LOG_SECONDS):
            return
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
