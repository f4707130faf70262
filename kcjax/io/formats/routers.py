"""The matrix replies of routers. Each is brought to the form of OSRM's."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from kcjax.io.tables.reading import Reading, Source
from kcref.rows.numbers import as_matrix
from kcref.rows.table import ArrayRows

_COSTS = ("durations", "distances")


def router_table(document: Any, reading: Reading) -> Source | None:
    """None if it is no such reply."""
    reply = fields_of(document)
    try:
        if "sources_to_targets" in reply:
            reply = _valhalla(reply)
        elif "origin_addresses" in reply:
            reply = _google(reply)
        elif isinstance(document, list) and any(map(_is_route, document[:9])):
            reply = _google_routes(document)
        elif "times" in reply and "durations" not in reply:
            reply = reply | {"durations": reply["times"]}  # GraphHopper
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"the router's reply is not in its documented form: {error!r}") from error
    return (
        _osrm(reply, reading) if "code" in reply or any(cost in reply for cost in _COSTS) else None
    )


def _valhalla(reply: dict[str, Any]) -> dict[str, Any]:
    if isinstance(table := reply["sources_to_targets"], dict):
        return table
    cells = [cell for row in table for cell in (row if isinstance(row, list) else [row])]
    return _tables(
        [(cell["from_index"], cell["to_index"], cell["time"], cell["distance"]) for cell in cells]
    )


def _google(reply: dict[str, Any]) -> dict[str, Any]:
    """The Distance Matrix API."""
    if reply.get("status", "OK") != "OK":
        return {"code": reply["status"], "message": reply.get("error_message")}
    cells = []
    for row, line in enumerate(reply["rows"]):
        for site, element in enumerate(line["elements"]):
            time = "duration_in_traffic" if "duration_in_traffic" in element else "duration"
            found = element if element["status"] == "OK" else {}
            costs = (found[name]["value"] if name in found else None for name in (time, "distance"))
            cells.append((row, site, *costs))
    return _tables(cells) | {
        "sources": reply["origin_addresses"],
        "destinations": reply["destination_addresses"],
    }


def _is_route(element: Any) -> bool:
    return bool({"condition", "originindex", "destinationindex"} & _route_fields(element).keys())


def _route_fields(element: Any) -> dict[str, Any]:
    return {name.replace("_", ""): value for name, value in fields_of(element).items()}


def _google_routes(elements: list[Any]) -> dict[str, Any]:
    """computeRouteMatrix. It leaves out every 0, so a table counts only if some element has it."""
    cells, routes = [], [*map(_route_fields, elements)]
    for route in routes:
        place = route.get("originindex", 0), route.get("destinationindex", 0)
        if (status := fields_of(route.get("status"))).get("code"):
            raise ValueError(
                f"the router failed on the pair {place}: {str(status.get('message'))[:200]}"
            )
        costs = float(route.get("duration", "0s").removesuffix("s")), route.get("distancemeters", 0)
        is_found = route.get("condition", "ROUTE_EXISTS") in ("ROUTE_EXISTS", 1)
        cells.append(place + (costs if is_found else (None, None)))
    fields = dict(zip(_COSTS, ("duration", "distancemeters"), strict=True))
    tables = _tables(cells).items()
    return {"code": "ok"} | {
        name: table for name, table in tables if any(fields[name] in route for route in routes)
    }


def _tables(cells: list[tuple[Any, ...]]) -> dict[str, Any]:
    """From (source, destination, duration, distance) for every pair."""
    found = {cell[:2]: cell[2:] for cell in cells}
    rows, sites = (range(len({pair[axis] for pair in found})) for axis in (0, 1))
    return {
        name: [[found[row, site][n] for site in sites] for row in rows]
        for n, name in enumerate(_COSTS)
    }


def _osrm(reply: dict[str, Any], reading: Reading) -> Source:
    """The table service of OSRM, and those like it. Sources are rows, and null is no route."""
    if str(reply.get("code", "ok")).strip().lower() != "ok":
        raise ValueError(
            f"the router answered {str(reply['code'])[:60]!r}: {str(reply.get('message'))[:200]}"
        )
    present = [name for name in _COSTS if name in reply]
    name = (reading.columns or "".join(present[:1])).lower()
    if name not in present:
        raise ValueError(f"the router's reply has the tables {present}; --columns picks one")
    table = reply[name]
    if not (
        isinstance(table, list) and table and all(isinstance(row, list) and row for row in table)
    ):
        raise ValueError(f"its {name} must be a list of rows")
    if not all(cell is None or is_json_number(cell) for row in table for cell in row):
        raise ValueError(f"its {name} must hold only numbers and null")
    costs = as_matrix([[np.inf if cell is None else cell for cell in row] for row in table], name)
    sources = pa.array(_waypoints(reply.get("sources"), costs.shape[0]), pa.string())
    # OSRM's snapping can make a very short way negative.
    is_rounded = (costs < 0) & (costs > -100) & (name == "distances") & (costs != -1)
    doubts = [f"{is_rounded.sum():,} distances just below 0 were taken as 0."] * bool(
        is_rounded.any()
    )
    return Source(
        ArrayRows(np.where(is_rounded, 0, costs)),
        _waypoints(reply.get("destinations"), costs.shape[1]),
        has_header=True,
        id_name="name",
        captions=lambda: iter([(None, sources)]),
        notes=[
            f"Read the router's {name}{', in seconds' * (name == _COSTS[0])}. "
            "Its sources are the rows, and its destinations the sites."
        ],
        doubts=doubts,
        metric="precomputed",
        prefers_ids=True,
    )


def _waypoints(listed: Any, count: int) -> list[str]:
    """Routers name a place by its street. If that is not distinct, it gets its number too."""
    is_whole = isinstance(listed, list) and len(listed) == count
    found = listed if is_whole else [""] * count
    given = [place if isinstance(place, str) else fields_of(place).get("name") for place in found]
    names = [json_text(name or "") for name in given]
    if all(names) and len(set(names)) == count:
        return names
    return [f"{number} {name}".strip() for number, name in enumerate(names)]


def fields_of(value: Any) -> dict[str, Any]:
    return {name.lower(): item for name, item in value.items()} if isinstance(value, dict) else {}


def is_json_number(value: Any) -> bool:
    return type(value) in (int, float)


def json_text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="replace").decode()
