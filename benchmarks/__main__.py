"""Prints the tables of docs/benchmarks.md, and with --write puts them there."""

import argparse
import re
from pathlib import Path

from benchmarks import (
    anywhere,
    cliffs,
    coresets,
    first_call,
    functional,
    grid,
    heuristics,
    mean_trip,
    network,
    optima,
    passes,
    peers,
    real_maps,
    roads,
    scale,
    siting,
    training,
    travel,
    tree,
)
from benchmarks.harness import Setting
from benchmarks.releases import precompile_in
from kcjax.cover.precompile import precompile
from kcref.model.files import atomic_write

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
NEED_REAL = (
    grid.grid,
    grid.half_time,
    cliffs.cliffs,
    cliffs.crowded_cliffs,
    cliffs.two_ways,
    cliffs.tenfold,
    heuristics.heuristics,
    anywhere.anywhere,
    real_maps.many_centers,
    real_maps.real_billion,
    real_maps.wide,
    coresets.coresets,
    coresets.labels,
    training.training,
    siting.coverage,
)
NEED_EARLIER = (grid.half_time,)
"""These are only printed: the page has no figure of another commit."""
TABLES = {
    make.__name__: make
    for make in (
        *(optima.paper_optima, optima.pmed, optima.tsplib),
        *NEED_REAL,
        *(roads.roads, travel.long_table, siting.capacitated, siting.backup),
        *(mean_trip.mean_trip, anywhere.anywhere_paper, network.network),
        *(peers.peers, peers.start_up, first_call.first_call, functional.functional),
        *(scale.in_memory, scale.on_disk, scale.ranks, passes.passes),
        scale.tree_at_scale,
        *(tree.paper_tree, tree.backends, tree.synthetic, tree.ablation),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds paper_optima.csv")
    parser.add_argument("--real", type=Path, help="the folder of the large real sets, as NPY files")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--full", action="store_true", help="the sizes in the docs; some hours")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, metavar="TABLE")
    parser.add_argument("--filter", default="", help="only the lines that this pattern matches")
    parser.add_argument("--tuning", nargs="+", default=(), metavar="NAME=VALUE")
    parser.add_argument("--write", action="store_true", help="update the docs; needs --full")
    flags = parser.parse_args()
    if not (flags.data / "paper_optima.csv").exists():
        parser.error(f"{flags.data} has no paper_optima.csv")
    if flags.write and (flags.filter or flags.tuning or not flags.full):
        parser.error("--write needs --full, and takes no filter or tuning")
    tuning = tuple(flags.tuning)
    setting = Setting(flags.data, flags.full, flags.real, flags.filter, tuning, flags.earlier)
    precompile()
    if flags.earlier:
        precompile_in(flags.earlier)
    for name in flags.only:
        needs = {"real": NEED_REAL, "earlier": NEED_EARLIER}
        if absent := [f for f in needs if TABLES[name] in needs[f] and not getattr(flags, f)]:
            print(f"## {name}\n\nNot run: it needs --{absent[0]}.\n")
            continue
        text = TABLES[name](setting)
        print(f"## {name}\n\n{text}\n", flush=True)
        if flags.write and TABLES[name] not in NEED_EARLIER:
            _write(name, text)


def _write(name: str, text: str) -> None:
    before, _, after = re.split(f"<!-- /?{name} -->", PAGE.read_text())
    with atomic_write(PAGE) as file:
        file.write(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}".encode())


if __name__ == "__main__":
    main()
