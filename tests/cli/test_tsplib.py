"""Every weight type and matrix layout of TSPLIB."""

import numpy as np
import pytest

MATRIX = np.array([[0, 4, 9, 11], [4, 0, 5, 7], [9, 5, 0, 2], [11, 7, 2, 0]])
IS_IN = {"UPPER": np.less, "LOWER": np.greater}


def instance(kind, body, count):
    return f"NAME: t\nDIMENSION: {count}\nEDGE_WEIGHT_TYPE: {kind}\n{body}\nEOF\n"


def nodes(kind, *places):
    lines = "".join(f"\n{number} {place}" for number, place in enumerate(places, 1))
    return instance(kind, f"NODE_COORD_SECTION{lines}", len(places))


@pytest.mark.parametrize("order", ["ROW", "COL"])
@pytest.mark.parametrize("diagonal", ["", "_DIAG"])
@pytest.mark.parametrize("half", IS_IN)
def test_triangles(kcenter, half, diagonal, order):
    cells = [(a, b) if order == "ROW" else (b, a) for a in range(4) for b in range(4)]
    values = [MATRIX[r, c] for r, c in cells if IS_IN[half](r, c) or (diagonal and r == c)]
    body = f"EDGE_WEIGHT_FORMAT: {half}{diagonal}_{order}\nEDGE_WEIGHT_SECTION\n"
    file = instance("EXPLICIT", body + " ".join(map(str, values)), 4)
    radii = [kcenter(f"solve t -k 1 --json --fixed {n}", t=file)["radius"] for n in range(4)]
    assert radii == MATRIX.max(axis=0).tolist()


@pytest.mark.parametrize(
    ("kind", "places", "radius"),
    [
        ("EUC_2D", ["0 0", "3 4"], 5),
        ("CEIL_2D", ["0 0", "1 1"], 2**0.5),
        ("EUC_3D", ["0 0 0", "1 2 2"], 3),
        ("MAN_2D", ["0 0", "3 4"], 7),
        ("MAN_3D", ["0 0 0", "1 2 2"], 5),
        ("MAX_2D", ["0 0", "3 4"], 4),
        ("MAX_3D", ["0 0 0", "1 2 6"], 6),
        ("ATT", ["0 0", "30 10"], 10),
        ("GEO", ["10.00 0", "10.30 0"], 55.5975),
        ("GEOM", ["10 0", "10.9 0", "11 0"], 100.075),
    ],
)
def test_weight_types(kcenter, kind, places, radius):
    stored = kcenter("solve t -k 1 --json", t=nodes(kind, *places))
    assert stored["radius"] == pytest.approx(radius, rel=1e-5)


@pytest.mark.parametrize("kind", ["XRAY1", "XRAY2", "SPECIAL"])
def test_types_without_a_formula_are_refused_by_name(kcenter, kind):
    assert kind in kcenter("solve t -k 1", 2, t=nodes(kind, "0 0 0", "1 1 1"))


@pytest.mark.parametrize(
    ("name", "tour"), [("bays29", 2020), ("brazil58", 25395), ("gr24", 1272), ("si175", 21407)]
)
def test_published_matrices(kcenter, data_folder, name, tour):
    """Two nodes are no farther apart than half of the published shortest tour."""
    stored = kcenter(f"solve {data_folder}/tsplib/other_weights/{name}.tsp -k 1 --json")
    assert (stored["metric"], stored["status"]) == ("precomputed", "optimal")
    assert 0 < stored["radius"] < tour / 2
