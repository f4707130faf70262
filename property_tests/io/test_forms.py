"""One problem, written in many forms, has one radius."""

import io
import json
from contextlib import redirect_stdout

import geopandas as gpd
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kcjax
from kcjax.cli.main import main
from property_tests import oracle
from property_tests.strategies import generators

SYSTEMS = st.sampled_from([4326, 4805, 4807, 3857, 32632, 3035])
NAMES = st.sampled_from(
    [("lat", "lon"), ("Y", "X"), ("Breitengrad", "Längengrad"), ("纬度", "经度")]
)


def answer(*arguments):
    with redirect_stdout(io.StringIO()) as out:
        assert main(["solve", *map(str, arguments), "-k2", "--json"]) == 0
    return json.loads(out.getvalue())["radius"]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=settings.default.max_examples // 2)
@given(generators, SYSTEMS, SYSTEMS, NAMES, st.sampled_from(["gpkg", "parquet", "geojson"]))
def test_places(tmp_path_factory, rng, crs, other, names, ending):
    folder, (X, sites) = tmp_path_factory.mktemp("forms"), rng.uniform([59, 7], [62, 11], (2, 7, 2))
    radius = oracle.optimum(X, 2, "haversine", sites)
    layers, paths = [], [folder / f"{own}.{ending}" for own in "ab"]
    for points, system, path in zip((rng.permutation(X), sites), (crs, other), paths, strict=True):
        layers.append(
            gpd.GeoDataFrame(geometry=gpd.points_from_xy(*points.T[::-1]), crs=4326).to_crs(system)
        )
        (layers[-1].to_parquet if ending == "parquet" else layers[-1].to_file)(path)
    found = kcjax.solve(layers[0], 2, sites=layers[1]).radius
    assert found / (1 if crs in (4326, 4805, 4807) else 1000) == pytest.approx(radius, rel=0.01)
    assert answer(paths[0], "--sites", paths[1]) == pytest.approx(found, rel=1e-6)
    if ending == "parquet":
        assert kcjax.solve(paths[0], 2, sites=paths[1]).radius == pytest.approx(found, rel=1e-6)
    frame = pd.DataFrame(X, columns=names).iloc[:, rng.permutation(2)]
    mark, delimiter = [(".", ","), (",", ";"), (",", "\t")][rng.integers(3)]
    frame.to_csv(
        folder / "t.csv",
        index=False,
        decimal=mark,
        sep=delimiter,
        encoding=rng.choice(["utf-8", "utf-16", "utf-8-sig"]),
    )
    assert kcjax.solve(frame, 2, sites=layers[1], metric="haversine").radius == pytest.approx(
        radius, rel=0.01
    )
    assert answer(folder / "t.csv", "--metric=haversine", "--sites", paths[1]) == pytest.approx(
        radius, rel=0.01
    )


@given(generators, st.sampled_from([(".", ","), (",", ";"), (",", "\t"), None]), st.booleans())
def test_travel_tables(tmp_path_factory, rng, locale, is_long):
    X, path = rng.integers(1, 10**6, (6, 4)) / 100, tmp_path_factory.mktemp("forms") / "t.xlsx"
    frame = pd.DataFrame(X, pd.Index([*"abcdef"], name="ward"), [*"NESW"])
    table = frame.stack().rename("cost").sample(frac=1, random_state=0) if is_long else frame
    if locale:
        table.to_csv(path := path.with_suffix(".csv"), decimal=locale[0], sep=locale[1])
    else:
        (table.sort_index() if is_long else table).to_excel(path)
    flag = "--pairs=1,2,3" if is_long else "--metric=precomputed"
    assert answer(path, flag) == oracle.optimum(X, 2, "precomputed")
