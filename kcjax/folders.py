"""Where compiled code may be kept."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def private_folder() -> Path | None:
    """One that only this user can write, because its entries are code."""
    user = os.getuid() if hasattr(os, "getuid") else None
    for place in (
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "kcenter",
        lambda: Path(tempfile.gettempdir()) / f"kcenter-{user}",
    ):
        with suppress(OSError, RuntimeError):
            (folder := place()).mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat() if folder.name != "kcenter" else folder.stat()
            # Windows has no such owners, and keeps both places private by itself.
            is_private = user is None or (status.st_uid == user and not status.st_mode & 0o077)
            if is_private and os.access(folder, os.W_OK):
                return folder
    return None
