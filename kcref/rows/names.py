"""Columns are found by name, by the same rules in files and in frames."""

import re
import warnings
from collections.abc import Sequence
from unicodedata import combining, normalize

_ENGLISH = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}
_LATITUDES = (
    "latitud latitudine breite breitengrad breedtegraad breddegrad szerokosc enlem lintang "
    "широта 纬度 緯度 위도"
)
_LONGITUDES = (
    "longitud longitudine lange laenge langengrad laengengrad lengtegraad lengdegrad dlugosc "
    "boylam bujur долгота 经度 経度 經度 경도"
)
_ID_NAME = re.compile(r"(.*[ _.-])?(id|index|no\.?|nr\.?|#)|objectid|[fg]id|geoid|fips|osm_?id")
_POSTCODE_NAME = re.compile(r"(.*[ _.-])?(zip|zip[ _]?code|post(al)?[ _]?code|plz)")
_ROW_TITLES = "name label key tract zone node country city town region"
_AREAS = {"sector", "ward", "district", "area", "county", "block", "origins", "home", "village"}
_ORIGINS = "from origin orig source src start demand customer input"
_PEOPLE = (
    "population pop people inhabitants residents households poblacion populacao "
    "popolazione einwohner habitants habitantes население 人口"
)
_CLASSES = {"label", "labels", "class", "cluster", "target"}
_BESIDE_PLACES = {"red", "green", "blue", "r", "g", "b", "rgb", "intensity", "nx", "ny", "nz"}
ORIGINS, _TITLES, _COUNTS = (set(words.split()) for words in (_ORIGINS, _ROW_TITLES, _PEOPLE))


def warn(message: str) -> None:
    """Of input that may not mean what it was taken to mean."""
    warnings.warn(message, UserWarning, stacklevel=2)


def words_in(name: str) -> set[str]:
    """In lower case, and without accents."""
    if name.isdecimal():
        return set()
    bare = "".join(
        letter for letter in normalize("NFD", name.replace("ł", "l")) if not combining(letter)
    )
    return {
        part.lower()
        for part in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|[^\W\d_a-zA-Z]+", normalize("NFC", bare))
    }


def names_rows(name: str) -> bool:
    """Whether a column of numbers with this name is more likely ids than measurements."""
    return bool(
        _ID_NAME.fullmatch(name.lower())
        or _POSTCODE_NAME.fullmatch(name.lower())
        or re.search("[a-z]I[dD]$", name)
    )


def no_measurements(names: Sequence[str]) -> list[str]:
    """A class's number; and beside x and y, a point cloud's colours and normals."""
    folded = {name.lower().lstrip("/") for name in names}
    suspects = _CLASSES | (_BESIDE_PLACES if {"x", "y"} <= folded else set())
    return [name for name in names if name.lower() in suspects] if len(names) > 1 else []


def is_corner(name: str, knows_areas: bool = True) -> bool:
    """Whether this reads like the title over the ids of a matrix's rows."""
    return (
        names_rows(name)
        or name.lower() in _TITLES | ORIGINS | (_AREAS if knows_areas else set())
        or "from" in words_in(name)
    )


def counts_people(name: str) -> bool:
    return bool(words_in(name) & _COUNTS) and len(words_in(name)) <= 2


def map_columns(names: Sequence[str], english_only: bool = False) -> list[int] | None:
    """Where latitude and longitude are; None if the names do not tell."""
    latitudes, longitudes = (
        [n for n, name in enumerate(names) if words & words_in(name)]
        for words in (
            english if english_only else english | set(others.split())
            for english, others in zip(_ENGLISH, (_LATITUDES, _LONGITUDES), strict=True)
        )
    )
    if len(latitudes) == len(longitudes) == 1 and latitudes != longitudes:
        return latitudes + longitudes
    if len(names) == 2 and (latitudes + longitudes) and latitudes != longitudes:
        return [1, 0] if 1 in latitudes or 0 in longitudes else [0, 1]
    return None


def sphere_columns(names: Sequence[str]) -> list[int] | None:
    """`map_columns` of what is known to be in degrees, where x is the longitude."""
    ys, xs = ([n for n, name in enumerate(names) if axis in words_in(name)] for axis in "yx")
    return map_columns(names) or (ys + xs if len(ys) == len(xs) == 1 and ys != xs else None)


def arrangement(names: Sequence[str], metric: str | None, like: Sequence[str] | None) -> list[int]:
    """Which columns to take: latitude and longitude, or those named `like`, or all in order."""
    if metric == "haversine" and (found := sphere_columns(names)):
        return found
    if like is None or list(like) == list(names):
        return list(range(len(names)))
    for fold in (str, str.casefold):
        places = {fold(name): n for n, name in enumerate(names)}
        wanted = [places.get(fold(name), -1) for name in like]
        if len(places) == len(names) and -1 not in wanted and len(set(wanted)) == len(wanted):
            return wanted
    if any(name != other and name in like for name, other in zip(names, like, strict=False)):
        warn(f"the columns {list(names)} were taken in order for {list(like)}; name them alike")
    return list(range(len(names)))


def summary(names: Sequence[str], most: int = 24) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
