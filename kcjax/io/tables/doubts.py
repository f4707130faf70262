"""Signs that a table means something other than what it is about to be taken for."""

import re
from collections.abc import Sequence
from itertools import combinations

from kcref.rows.names import ORIGINS, names_rows, words_in

LEADING_ZERO = re.compile(r"0[0-9]")
MOST_PAIR_COLUMNS = 12
_DESTINATION = {"to", "destination", "dest", "dst", "target", "end", "site", "facility", "store"}


def pairs_advice(
    header: Sequence[str] | None, columns: Sequence[Sequence[str]]
) -> tuple[str, bool] | None:
    """If two columns look like the ids of a long table: the advice, and whether names show it."""
    from kcjax.io.tables.numbers import is_number

    if not 3 <= len(columns) <= MOST_PAIR_COLUMNS or len(columns[0]) < 4:
        return None
    names = [header[n] if header and header[n] else str(n + 1) for n in range(len(columns))]
    counts = [len(set(column)) for column in columns]
    are_numbers = [all(map(is_number, filter(None, column[:50]))) for column in columns]
    are_ids = [
        not are_numbers[n]
        or names_rows(name)
        or (bool(words_in(name) & (ORIGINS | _DESTINATION)) and all(map(str.isdecimal, cells)))
        or any(map(LEADING_ZERO.match, cells))
        for n, (name, cells) in enumerate(zip(names, columns, strict=True))
    ]
    for a, b in combinations(range(len(columns)), 2):
        is_bare = (
            len(columns) == 3
            and b == 1
            and all(cell.isdecimal() for cell in (*columns[a], *columns[b]))
        )
        repeats = (
            min(counts[a], counts[b]) <= 0.6 * len(columns[a])
            and counts[a] + counts[b] <= len(columns[a]) + 1
        )
        costs = [
            n for n in range(len(columns)) if n not in (a, b) and are_numbers[n] and not are_ids[n]
        ]
        is_named = are_ids[a] and are_ids[b]
        if (
            costs
            and repeats
            and (is_named or is_bare)
            and len(set(zip(columns[a], columns[b], strict=True))) > 0.8 * len(columns[a])
        ):
            is_forward = words_in(names[a]) & ORIGINS or counts[a] >= counts[b]
            guess = ",".join(names[n] for n in ((a, b) if is_forward else (b, a)) + (costs[0],))
            advice = (
                f"Columns {names[a]} and {names[b]} look like the ids of a table with one line "
                f"for each pair. If so, say --pairs DEMAND,SITE,COST: perhaps --pairs {guess}."
            )
            return advice, is_named and any(
                words_in(names[n]) & (ORIGINS | _DESTINATION) for n in (a, b)
            )
    return None
