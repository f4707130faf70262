"""Who may use an OpenStreetMap way, in which direction, and how fast. docs/networks.md lists it."""

import re
from collections.abc import Mapping

MODES = ("drive", "bike", "walk")
DRIVING_KMH = {
    "motorway": 100, "motorway_link": 60, "trunk": 80, "trunk_link": 50, "primary": 60,
    "primary_link": 40, "secondary": 50, "secondary_link": 35, "tertiary": 40, "tertiary_link": 30,
    "unclassified": 30, "residential": 30, "road": 30, "living_street": 10, "service": 15,
}  # fmt: skip
STEADY_KMH = {"bike": 15.0, "walk": 5.0}
_STREETS = set(DRIVING_KMH) - {"motorway", "motorway_link"} | {"track", "path"}
_USUAL = {
    "drive": set(DRIVING_KMH),
    "bike": _STREETS | {"cycleway"},
    "walk": _STREETS | {"footway", "pedestrian", "steps", "corridor", "bridleway", "cycleway"},
}
_ACCESS_KEYS = {
    "drive": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "bike": ("bicycle", "vehicle", "access"),
    "walk": ("foot", "access"),
}
"""The most specific first."""
_BARRED = {"no", "private", "agricultural", "forestry", "military", "emergency", "use_sidepath"}
_GRANTED = {"yes", "designated", "permissive"}
_UNBUILT = {"construction", "proposed", "planned", "abandoned", "razed", "disused"}
_KMH_PER = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}

Tags = Mapping[str, str]


def is_usable(tags: Tags, mode: str) -> bool:
    keys, kind = _ACCESS_KEYS[mode], tags.get("highway")
    if kind is None or kind in _UNBUILT or (tags.get("area") == "yes" and mode == "drive"):
        return False
    if next((tags[key] for key in keys if key in tags), "") in _BARRED:
        return False
    is_granted = mode != "drive" and tags.get(keys[0]) in _GRANTED
    return is_granted or (
        kind in _USUAL[mode] and (mode == "drive" or tags.get("motorroad") != "yes")
    )


def directions(tags: Tags, mode: str) -> tuple[bool, bool]:
    """Whether the way may be used as it is drawn, and against that."""
    is_implied = (
        tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    )
    one_way = tags.get("oneway", "yes" if is_implied else "no")
    if mode == "bike":
        is_opposite = tags.get("cycleway", "").startswith("opposite")
        one_way = tags.get("oneway:bicycle", "no" if is_opposite else one_way)
    elif mode == "walk":
        one_way = tags.get("oneway:foot", "no")
    # A lane that changes direction with the hour cannot be relied on.
    if one_way == "reversible":
        return False, False
    return one_way not in ("-1", "reverse"), one_way not in ("yes", "true", "1")


def speed(tags: Tags, mode: str, direction: str) -> float:
    """In km/h. Of several limits, the first counts."""
    if mode != "drive":
        return STEADY_KMH[mode]
    limit = tags.get(f"maxspeed:{direction}", tags.get("maxspeed", ""))
    found = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z/]*)\s*", limit.lower().split(";")[0])
    if found and found[2] in _KMH_PER and float(found[1]):
        return float(found[1]) * _KMH_PER[found[2]]
    return STEADY_KMH["walk"] if limit == "walk" else DRIVING_KMH[tags["highway"]]
