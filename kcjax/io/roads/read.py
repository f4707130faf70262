"""`read_network`: it recognises the source, by a file's content where that tells."""

import bz2
import gzip
import os
from pathlib import Path
from typing import Any

from kcjax.io.roads import graphs
from kcjax.io.roads.osm import read_osm
from kcjax.io.roads.profiles import MODES
from kcref.distances.network import Network
from kcref.rows.errors import not_one_of, wrong_type

_UNPACKERS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": (".gz", gzip.open),
    b"BZ": (".bz2", bz2.open),
}
_LAYERS = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".zip")


def read_network(source: Any, *, mode: str = "drive", cost: str = "length") -> Network:
    """A `Network` from a map or a graph.

    Args:
        source: an OpenStreetMap, GraphML or DIMACS file; a layer of lines or a table of edges, as
            a file or a frame; a NetworkX graph; or a SciPy matrix.
        mode: "drive", "bike" or "walk": which ways of OpenStreetMap are used, and how fast.
        cost: "length" (km from a map), "time" (minutes), or the name of an attribute.
    """
    if mode not in MODES:
        raise not_one_of("mode", MODES, mode)
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), mode, cost)
    if hasattr(type(source), "is_directed"):
        return graphs.from_networkx(source, cost)
    if hasattr(type(source), "tocoo"):
        return graphs.from_matrix(source)
    if hasattr(type(source), "geometry"):
        return graphs.from_layer(dict(source), source.geometry.array, source.crs, mode, cost)
    if hasattr(source, "to_pydict"):
        return graphs.from_edges(source.to_pydict(), mode, cost)
    if hasattr(source, "columns") or isinstance(source, dict):
        names = getattr(source, "columns", source)
        return graphs.from_edges({name: list(source[name]) for name in names}, mode, cost)
    raise wrong_type("source", "a file, a graph, a frame or a sparse matrix", type(source))


def _from_file(path: Path, mode: str, cost: str) -> Network:
    if not path.is_file():
        raise ValueError(f"the network {str(path)!r} is no file")
    with path.open("rb") as file:
        packing, unpack = _UNPACKERS.get(file.read(2), ("", open))
    with unpack(path, "rb") as file:
        start = file.read(2**14)
    if b"OSMHeader" in start[:32] or (b"<osm" in start and b"<graphml" not in start):
        if cost not in ("length", "time"):
            raise not_one_of("cost", ("length", "time"), cost)
        return read_osm(path, "pbf" if b"OSMHeader" in start[:32] else f"osm{packing}", mode, cost)
    if b"<graphml" in start:
        with unpack(path, "rb") as file:
            return graphs.from_networkx(_graphml(file, path), cost)
    if any(line.startswith(b"p sp ") for line in start.splitlines()):
        return graphs.read_dimacs(path)
    if path.suffix.lower() in _LAYERS:
        return _from_layer_file(path, mode, cost)
    from pyarrow import csv, parquet

    if start.startswith(b"PAR1"):
        return graphs.from_edges(parquet.read_table(path).to_pydict(), mode, cost)
    delimiter = max(",;\t", key=lambda mark: start.split(b"\n")[0].count(mark.encode()))
    try:
        with unpack(path, "rb") as file:
            table = csv.read_csv(file, parse_options=csv.ParseOptions(delimiter=delimiter))
    except ValueError as error:
        raise ValueError(f"{path} is no network in a known format, nor a table of edges") from error
    return graphs.from_edges(table.to_pydict(), mode, cost)


def _graphml(file: Any, path: Path) -> Any:
    try:
        import networkx
    except ImportError as error:
        raise ImportError(
            'GraphML needs NetworkX: `pip install ".[osm]"` in the checkout'
        ) from error
    try:
        return networkx.read_graphml(file, force_multigraph=True)
    except (SyntaxError, networkx.NetworkXError) as error:
        raise ValueError(f"{path} cannot be read as GraphML: {error}") from error


def _from_layer_file(path: Path, mode: str, cost: str) -> Network:
    try:
        import pyogrio
        import shapely
    except ImportError as error:
        raise ImportError(
            'a layer needs pyogrio: `pip install ".[geo]"` in the checkout'
        ) from error
    try:
        kinds = pyogrio.list_layers(path)
        lines = [name for name, kind in kinds if "Line" in str(kind)] or list(kinds[:, 0])
        if len(lines) != 1:
            raise ValueError(
                f"{path} has the layers {', '.join(lines)}; pass one as a GeoDataFrame"
            )
        about, _, shapes, columns = pyogrio.raw.read(path, layer=lines[0])
    except RuntimeError as error:
        raise ValueError(f"{path} cannot be read as a map layer: {error}") from error
    layer = dict(zip(about["fields"], columns, strict=True))
    return graphs.from_layer(layer, shapely.from_wkb(shapes), about["crs"], mode, cost)
