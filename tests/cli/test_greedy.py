"""From an embedding file to a coreset."""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet

import kcref
from kcjax.cli.main import main


def test_picks_come_in_order_with_ids_and_radii(tmp_path, capsys):
    X = np.random.default_rng(0).normal(size=(300, 48)).astype(np.float32)
    ids = [f"={n:03}" for n in range(len(X))]
    pyarrow.parquet.write_table(pa.table({"doc": ids, "vector": list(X)}), tmp_path / "e.parquet")
    command = ["greedy", str(tmp_path / "e.parquet"), "-k9", "--metric=cosine", "--fixed=5"]
    assert main([*command, "--output", str(tmp_path / "r.json")]) == 0
    printed = capsys.readouterr().out
    picks, plain = (
        list(csv.DictReader(printed.splitlines())),
        kcref.farthest_first(X, 9, metric="cosine", fixed=[5]),
    )
    assert [(int(own["row"]), own["id"]) for own in picks] == [
        (n, f"'{ids[n]}") for n in plain.order
    ]
    assert [float(own["radius"]) for own in picks] == plain.radii.tolist()
    assert kcref.Result.load(tmp_path / "r.json").order.tolist() == plain.order.tolist()
    assert main(["verify", command[1], str(tmp_path / "r.json")]) == 0
    assert main([*command, "--picks", str(tmp_path / "picks.csv")]) == 0
    assert (tmp_path / "picks.csv").read_text() == printed
    assert main([*command, "--picks", command[1]]) == 2


def test_dropped_rows_keep_their_numbers(tmp_path, capsys):
    (tmp_path / "x.csv").write_text("x,y\n0,0\n,1\n9,0\n4,0\n")
    assert main(["greedy", str(tmp_path / "x.csv"), "-k3", "--drop-missing"]) == 0
    assert capsys.readouterr().out.split()[1:] == ["1,0,9", "2,2,4", "3,3,0"]
