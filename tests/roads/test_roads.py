"""Reading networks, and snapping points to them."""

import bz2
import gzip

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import kcjax
import kcref
from kcjax.cli.main import main

STEP_KM = 6371 * np.radians(0.01)
"""A hundredth of a degree, on the equator or a meridian."""


def street(**more):
    """Three nodes on the equator, a step apart."""
    places = [[0, 0], [0, 0.01], [0, 0.02]]
    return kcref.Network([0, 1], [1, 2], [STEP_KM] * 2, coordinates=places, **more)


def distance(network, site, row):
    return kcref.solve([row], 1, sites=[site], metric=network, outliers=0).radius


def osm(*ways):
    """Each way is its tags, and runs from node 1 by way of node 2 to node 3."""
    nodes = "".join(f'<node id="{n + 1}" lat="0" lon="{n / 100}"/>' for n in range(3))
    text = ""
    for number, tags in enumerate(ways, 1):
        listed = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        text += f'<way id="{number}"><nd ref="1"/><nd ref="2"/><nd ref="3"/>{listed}</way>'
    return f'<?xml version="1.0"?><osm version="0.6">{nodes}{text}</osm>'.encode()


def arcs(network):
    names = network.labels or range(network.n_nodes)
    found = zip(network.tails, network.heads, network.lengths, strict=True)
    return {(names[a], names[b]): pytest.approx(length, 1e-6) for a, b, length in found if a != b}


def test_a_point_joins_an_edge_at_its_foot_and_the_way_there_counts():
    network = street(directed=False)
    assert distance(network, [0.001, 0.002], [-0.002, 0.016]) == pytest.approx(1.7 * STEP_KM, 1e-6)
    assert distance(network, [0, 0.007], [0, 0.003]) == pytest.approx(0.4 * STEP_KM, 1e-6)
    assert distance(network, [0.001, 0.007], [0.001, 0.007]) == 0


def test_a_one_way_street_is_not_taken_backward():
    places = [[0, 0], [0, 0.01], [0.01, 0.005]]
    ring = kcref.Network([0, 1, 2], [1, 2, 0], [10, 20, 30], coordinates=places)
    assert distance(ring, [0, 0.002], [0, 0.007]) == pytest.approx(5, 1e-6)
    assert distance(ring, [0, 0.007], [0, 0.002]) == pytest.approx(55, 1e-6)
    assert distance(ring.reversed(), [0, 0.007], [0, 0.002]) == pytest.approx(5, 1e-6)


def test_a_far_point_and_one_on_an_island_are_named():
    places = [[0, 0], [0, 0.01], [0, 0.02], [0.01, 0], [0.01, 0.01]]
    network = kcref.Network([0, 1, 3], [1, 2, 4], [1, 1, 1], directed=False, coordinates=places)
    with pytest.raises(ValueError, match=r"row 1 of X is 5.56 km from .* network.snapping\(5.6\)"):
        kcjax.solve([[0, 0], [-0.05, 0]], 1, metric=network)
    with pytest.raises(ValueError, match="row 0 of sites is on an island"):
        kcjax.solve([[0, 0]], 1, sites=[[0.01, 0]], metric=network)
    with pytest.warns(UserWarning, match="cut off"):
        result = kcjax.solve([[0, 0]], 1, sites=[[0.01, 0]], metric=network.snapping(2))
    assert result.radius == pytest.approx(1, 1e-6)


def test_snapped_points_verify_resume_and_predict(tmp_path):
    network, X = street(directed=False), np.column_stack([np.zeros(9), np.arange(9) / 400])
    result = kcjax.solve(X, 2, metric=network, checkpoint=tmp_path / "run.npz")
    again = kcjax.solve(X, 2, metric=network, checkpoint=tmp_path / "run.npz")
    assert result.radius == again.radius == pytest.approx(STEP_KM / 2, 1e-6)
    assert np.array_equal(result.centers, X[result.center_indices])
    loaded = kcref.Result.from_dict(result.to_dict())
    kcref.verify(X, loaded, metric=network)
    assert loaded.predict([[0, 0.0001], [0, 0.0199]], metric=network).tolist() == [0, 1]
    slower = kcref.Network([0, 1], [1, 2], [5, 5], directed=False, coordinates=network.coordinates)
    with pytest.raises(kcref.CertificateError):
        kcref.verify(X, loaded, metric=slower)
    with pytest.raises(ValueError, match="another problem"):
        kcjax.solve(X, 2, metric=slower, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize(
    ("tags", "mode", "forward", "backward"),
    [
        ({}, "drive", 30, 30),
        ({"oneway": "-1", "maxspeed": "25 mph"}, "drive", None, 40.2336),
        ({"junction": "roundabout", "maxspeed": "DE:urban"}, "drive", 30, None),
        ({"oneway": "yes", "oneway:bicycle": "no"}, "bike", 15, 15),
        ({"oneway": "yes"}, "walk", 5, 5),
        ({"access": "no", "motorcar": "yes", "maxspeed:backward": "10"}, "drive", 30, 10),
    ],
)
def test_the_tags_of_a_way_give_its_directions_and_speeds(tmp_path, tags, mode, forward, backward):
    ways = {"highway": "residential"} | tags, {"highway": "primary", "access": "private"}
    (path := tmp_path / "map").write_bytes(osm(*ways, {"highway": "construction"}))
    speeds = {(1, 3): forward, (3, 1): backward}
    expected = {ends: 120 * STEP_KM / speed for ends, speed in speeds.items() if speed}
    assert expected == arcs(kcjax.read_network(path, mode=mode, cost="time"))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_packed_map_is_known_by_its_content(tmp_path, pack):
    (path := tmp_path / "map.dat").write_bytes(pack(osm({"highway": "motorway"})))
    assert arcs(kcjax.read_network(path)) == {(1, 3): 2 * STEP_KM}
    with pytest.raises(ValueError, match="no ways for mode='walk'"):
        kcjax.read_network(path, mode="walk")


def test_every_form_of_a_graph_gives_the_same_arcs(tmp_path):
    edges = pd.DataFrame({"u": [0, 1, 2], "v": [1, 2, 0], "length": [4.0, 0.0, 7.0]})
    edges.to_csv(tmp_path / "edges.csv", index=False)
    edges.to_parquet(tmp_path / "edges.parquet")
    (tmp_path / "g.gr").write_text("c a comment\np sp 3 3\na 1 2 4\na 2 3 0\na 3 1 7\n")
    graph = nx.from_pandas_edgelist(edges, "u", "v", "length", nx.DiGraph)
    matrix = sparse.coo_array((edges.length, (edges.u, edges.v)))
    for source in [edges, graph, matrix, *tmp_path.iterdir()]:
        assert arcs(kcjax.read_network(source)) == {(0, 1): 4, (1, 2): 0, (2, 0): 7}


def test_graphml_of_osmnx_keeps_its_curves_and_becomes_km(tmp_path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(7, {"x": "0", "y": "0"}), (9, {"x": "0.02", "y": "0"})])
    for ends in [(7, 9), (9, 7)]:
        graph.add_edge(*ends, length="3000", geometry="LINESTRING (0 0, 0.01 0.01, 0.02 0)")
    nx.write_graphml(graph, tmp_path / "town.graphml")
    network = kcjax.read_network(tmp_path / "town.graphml")
    assert distance(network, [0, 0], [0.01, 0.01]) == pytest.approx(1.5, 1e-6)


def test_lines_meet_where_they_share_a_vertex(tmp_path):
    lines = shapely.linestrings(
        [[[0, 0], [0.01, 0], [0.02, 0]], [[0.01, 0], [0.01, 0.01], [0.01, 0.02]]]
    )
    layer = gpd.GeoDataFrame({"minutes": [10, 4]}, geometry=lines, crs=4326).to_crs(3857)
    layer.to_file(tmp_path / "roads.gpkg")
    for source in (layer, tmp_path / "roads.gpkg"):
        assert distance(kcjax.read_network(source), [0, 0], [0.02, 0.01]) == pytest.approx(
            3 * STEP_KM, 1e-6
        )
        assert distance(
            kcjax.read_network(source, cost="time"), [0, 0], [0.02, 0.01]
        ) == pytest.approx(9, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0], [1], [-1]), "lengths has -1.0 at row 0"),
        (([0.5], [1], [1]), "tails has 0.5"),
        (([0, 1], [1], [1]), "equally long"),
        (([], [], []), "no nodes"),
    ],
)
def test_a_bad_network_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        kcref.Network(*arguments)


def test_the_command_saves_a_plan_that_verifies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.osm").write_bytes(osm({"highway": "residential"}))
    (tmp_path / "homes.csv").write_text("id,lon,lat\na,0,0\nb,0.008,0\nc,0.02,0\n")
    flags = "--network map.osm --cost time --output r.json --labels l.csv "
    flags += "--plot p.png --output-geo g.json"
    assert main(["solve", "homes.csv", "-k", "1", *flags.split()]) == 0
    assert f"Radius: {2.4 * STEP_KM:.6f}"[:-1] in capsys.readouterr().out
    assert main(["verify", "homes.csv", "r.json"]) == 0
    assert pd.read_csv("l.csv").center.tolist() == ["b"] * 3


def test_andorra_has_the_optimum_of_its_matrix(data_folder):
    network = kcjax.read_network(data_folder / "roads" / "andorra.gr.gz")
    result = kcjax.solve(network, 20, tie_break="none")
    assert (result.status, result.radius) == ("optimal", 58534)
    kcref.verify(network, result)
