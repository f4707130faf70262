"""Whatever carries labels is matched by label. Plain arrays go by position."""

from collections.abc import Mapping
from typing import Any

from kcref.rows.errors import BadValue, a_few


def labels_of(values: Any) -> Any:
    """The index of pandas' Series and frames."""
    return values.index if hasattr(type(values), "iloc") else getattr(values, "labels", None)


def positions_of(wanted: Any, name: str, labels: Any) -> list[int]:
    places: dict[Any, list[int]] = {label: [] for label in wanted}
    for position, label in enumerate(labels):
        places.get(label, []).append(position)
    for label, found in places.items():
        if len(found) != 1:
            template = "{argument} has {label!r}, which is the label of {count} sites"
            raise BadValue(name, template, label=label, count=len(found) or "none of the")
    return [places[label][0] for label in wanted]


def by_label(values: Any, name: str, wanted: Any) -> Any:
    """`values` in the order of the labels `wanted`, where both sides have labels."""
    is_mapping = isinstance(values, Mapping)
    given = list(values) if is_mapping else labels_of(values)
    if given is None or wanted is None or (hasattr(given, "equals") and given.equals(wanted)):
        return values
    given, wanted = list(given), list(wanted)
    if given == wanted and not is_mapping:
        return values
    # A file's header is text, where another file's column of the same ids may be numbers.
    for fold in (lambda label: label, str):
        places = {fold(label): n for n, label in enumerate(given)}
        lacking = [label for label in wanted if fold(label) not in places]
        if not lacking and len(places) == len(given):
            order = [places[fold(label)] for label in wanted]
            return [values[given[n]] for n in order] if is_mapping else values.iloc[order]
    # Labels that only count the rows say nothing.
    if not is_mapping and len(given) == len(wanted) and list(range(len(given))) in (given, wanted):
        return values
    cause = f"it lacks {a_few(map(repr, lacking))}" if lacking else "some of its own repeat"
    template = "the labels of {argument} do not match: {cause}. To go by position, pass an array"
    raise BadValue(name, template, cause=cause)
