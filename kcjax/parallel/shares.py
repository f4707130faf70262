"""Splitting the files that all ranks name."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from kcref.model.ranks import Ranks
from kcref.rows.arrays import Array
from kcref.rows.errors import BadValue
from kcref.rows.table import Rows


def own_share(ranks: Ranks, rows: Rows, weights: Array | None) -> tuple[Rows, Array | None]:
    names = ranks.exchange([str(file.resolve()) for file in rows.files])
    if ranks.size == 1 or rows.length is None or not names[0] or names.count(names[0]) < ranks.size:
        return rows, weights
    require_same_content(ranks, rows.files)
    start, stop = ranks.share(rows.length)
    if weights is not None and len(weights) == rows.length:
        weights = weights[start:stop]
    return rows.between(start, stop), weights


def require_same_content(ranks: Ranks, files: Sequence[Path]) -> None:
    """Ranks split files only if they all have the same. Copies are read whole to tell."""
    marks = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    if ranks.exchange(marks).count(marks) == ranks.size:
        return
    digests = []
    for path in files:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").digest())
    everyone = ranks.exchange(digests)
    if everyone.count(digests) < ranks.size:
        other = next(rank for rank, theirs in enumerate(everyone) if theirs != everyone[0])
        raise BadValue("X", f"the input files differ between ranks 0 and {other}")
