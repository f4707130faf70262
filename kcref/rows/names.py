"""Columns are found by name, by the same rules in files and in frames."""

import re
import warnings
from collections.abc import Sequence

_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}


def warn(message: str) -> None:
    """Of input that may not mean what it was taken to mean."""
    warnings.warn(message, UserWarning, stacklevel=2)


def words_in(name: str) -> set[str]:
    return {part.lower() for part in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)}


def map_columns(names: Sequence[str]) -> list[int] | None:
    """Where latitude and longitude are; None if the names do not tell."""
    latitudes, longitudes = (
        [n for n, name in enumerate(names) if words & words_in(name)]
        for words in (_LATITUDE, _LONGITUDE)
    )
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        return latitudes + longitudes
    if len(names) == 2 and (latitudes + longitudes) and latitudes != longitudes:
        return [1, 0] if 1 in latitudes or 0 in longitudes else [0, 1]
    return None


def arrangement(names: Sequence[str], metric: str | None, like: Sequence[str] | None) -> list[int]:
    """Which columns to take: latitude and longitude, or those named `like`, or all in order."""
    if metric == "haversine" and (found := map_columns(names)):
        return found
    if like is None or list(like) == list(names):
        return list(range(len(names)))
    for fold in (str, str.casefold):
        places = {fold(name): n for n, name in enumerate(names)}
        wanted = [places.get(fold(name), -1) for name in like]
        if len(places) == len(names) and -1 not in wanted and len(set(wanted)) == len(wanted):
            return wanted
    if any(own != other and own in like for own, other in zip(names, like, strict=False)):
        warn(f"the columns {list(names)} were taken in order for {list(like)}; name them alike")
    return list(range(len(names)))
