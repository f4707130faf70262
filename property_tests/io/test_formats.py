"""However a table is saved, it reads as the same numbers or is refused: never misread."""

import csv
import gzip
import io
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcjax.io.formats import text
from kcjax.io.opening import open_source
from kcjax.io.tables.reading import Reading
from kcjax.io.tables.table import Table
from property_tests.strategies import generators

many = settings(max_examples=8 * settings.default.max_examples)
NAMES = ["Zürich", "New York", "a;b", "x, y", 'the "old" mill', "Route 66", "two\nlines"]


def read(content, chunk=2**22):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "CHUNK_CHARACTERS", chunk)
        (Path(folder) / "data").write_bytes(content)
        table = Table(open_source(f"{folder}/data", Reading(), None, Path(folder)), False)
        return np.concatenate(list(table.rows.blocks())), table.captions(
            np.arange(table.kept.length)
        )


@many
@given(generators)
def test_every_way_of_saving_reads_the_same(rng):
    def chance(share):
        return rng.random() < share

    values = rng.integers(-99999, 99999, (rng.integers(3, 30), rng.integers(2, 5))) / 100
    delimiter = rng.choice(list(",;\t| "))
    decimal = "," if chance(0.4) else "."
    rows = [[f"{value:.2f}".replace(".", decimal) for value in row] for row in values]
    header = [f"größe {n}" for n in "abcd"[: values.shape[1]]] if chance(0.6) else None
    if chance(0.4):
        at = rng.integers(values.shape[1] + 1)
        for row in rows:
            row.insert(at, rng.choice(NAMES).item())
        header = header and [*header[:at], "name", *header[at:]]
    if header and delimiter != " " and chance(0.3):
        header, rows = ["", *header], [[str(n), *row] for n, row in enumerate(rows)]

    out, lines = io.StringIO(), []
    quoting = csv.QUOTE_ALL if chance(0.3) else csv.QUOTE_MINIMAL
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    if chance(0.3):
        writer.writerows([["Survey results"], []])
    writer.writerows([header] if header else [])
    for row in rows:
        if chance(0.1):
            writer.writerow([""] * len(row) if chance(0.5) else [])
        lines.append(out.getvalue().count("\n") + 1)
        writer.writerow(row)
    saved = out.getvalue()[: -1 if chance(0.3) else None].replace(
        "\n", rng.choice(["\n", "\r\n", "\r"])
    )
    content = saved.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))

    found, captions = read(
        gzip.compress(content) if chance(0.2) else content, rng.choice([64, 2**22])
    )
    assert np.array_equal(found, values)
    assert [caption.line for caption in captions] == lines


@many
@given(st.one_of(st.binary(max_size=60), st.text('01.,;"\n\t -ex#', max_size=60).map(str.encode)))
def test_any_bytes_are_read_or_refused(content):
    with suppress(ValueError):
        values, captions = read(content)
        assert len(values) == len(captions) > 0
        assert not np.isnan(values).any()


@pytest.mark.parametrize(
    "content",
    [
        "# x y\n1234.5 -2\n  3\t4.25 \n",
        'sep=;\nx;y\n"1.234,5";\u22122\n3;4,25\n',
        'x, y\n "1,234.5", -2\n3, 4.25\n',
        "x,y,\n1 234.5,-2,\n3,4.25,\n",
        '"x","y"\n"1",1234.5,-2\n"2",3,4.25\n',
        "Route 66\t1234.5\t-2\nRoute 9\t3\t4.25\n",
        "1234,5 north -2,0\n3,0 south 4,25\n",
        "1234.5, -2\n3, 4.25\n",
        ",0,1\n0,1234.5,-2\n1,3,4.25\n",
        "Year,2024,\n\nx,y,when\n1234.5,-2,01.02.2024\n3,4.25,2024-02-01\n",
    ],
)
def test_layouts_in_the_wild(content):
    assert read(content.encode())[0].tolist() == [[1234.5, -2], [3, 4.25]]
