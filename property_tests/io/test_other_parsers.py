"""Pairs, layers, JSON and TSPLIB: the same in every spelling, and never a crash when damaged."""

import json
import struct
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.io.formats import json_formats
from kcjax.io.geo.geometry import wkb_points
from kcjax.io.opening import open_source
from kcjax.io.tables.reading import MAX_JSON_DEPTH, Reading
from kcjax.io.tables.table import Table
from property_tests.strategies import generators

many = settings(max_examples=4 * settings.default.max_examples)
CASES = Path(__file__).parents[2] / "tests" / "cli" / "cases"
PAIRS = Reading(pairs="from_id,to_id,minutes")
SAMPLES = {
    "pairs": ((CASES / "travel_pairs.csv").read_text(), PAIRS),
    "router": ((CASES / "travel_router.json").read_text(), Reading()),
    "geojson": ((CASES / "stops.geojson").read_text(), Reading()),
    "wkt": ((CASES / "stops_wkt.csv").read_text(), Reading()),
    "tsplib": (
        "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\n"
        "EDGE_WEIGHT_SECTION\n4 9\n5\nEOF\n",
        Reading(),
    ),
}
PIECES = [*'[]{}(),;:"\\\n\t -.e0', "null", "1e999", "NaN", "9" * 30, "[]", "{}", "true", "\0", "é"]


def read(content, reading):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "data").write_bytes(content)
        table = Table(open_source(f"{folder}/data", reading, None, Path(folder)), False)
        ids = [own.id for own in table.captions(np.arange(table.kept.length))]
        return np.concatenate(list(table.rows.blocks())), ids


@pytest.mark.parametrize("name", SAMPLES)
@given(generators)
def test_every_spelling_reads_the_same(name, rng):
    text, reading = SAMPLES[name]
    expected, ids = read(text.encode(), reading)
    if name in ("pairs", "wkt"):
        text = text.replace(",", rng.choice([*",;\t|"]))
    text = rng.choice([str, str.upper, str.lower])(text).replace("NULL", "null")
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
    found, own = read(text.encode(encoding), reading)
    assert np.array_equal(found, expected)
    assert [each.lower() for each in own] == [each.lower() for each in ids]


@pytest.mark.parametrize("name", SAMPLES)
@many
@given(generators)
def test_damaged_files_are_read_or_refused(name, rng):
    text, reading = SAMPLES[name]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(text) + 1)
        text = text[:at] + PIECES[rng.integers(len(PIECES))] + text[at + rng.choice([0, 1, 2, 9]) :]
    with suppress(ValueError):
        values, ids = read(text.encode(), reading)
        assert len(values) == len(ids) > 0


@pytest.mark.parametrize("name", ["router", "geojson"])
@many
@given(generators)
def test_json_of_another_shape_is_read_or_refused(name, rng):
    strangers = [None, True, 10**400, -1, "", "\ud800", [], {}, [[]], [None], {"name": 1}]
    holder = document = json.loads(SAMPLES[name][0])
    while True:
        key = rng.choice(list(holder)) if isinstance(holder, dict) else rng.integers(len(holder))
        if not isinstance(holder[key], dict | list) or rng.random() < 0.25:
            break
        holder = holder[key]
    holder[key] = strangers[rng.integers(len(strangers))]
    with suppress(ValueError):
        values, ids = read(json.dumps(document).encode(), Reading())
        assert len(values) == len(ids) > 0


@many
@given(st.sampled_from([1, 2, 4, 1001, 2**29 + 1, 2**31 + 1]), st.binary(max_size=40))
def test_any_geometry_is_read_or_refused(code, rest):
    with suppress(ValueError):
        assert wkb_points([struct.pack("<bI", 1, code) + rest]).shape == (1, 2)


def test_the_limits_of_json(monkeypatch):
    with pytest.raises(ValueError, match=f"more than {MAX_JSON_DEPTH} deep"):
        read(b'{"a":' + b"[" * 10**6, Reading())
    monkeypatch.setattr(json_formats, "MAX_JSON_CHARACTERS", 100)
    with pytest.raises(ValueError, match="100"):
        read(SAMPLES["geojson"][0].encode(), Reading())
