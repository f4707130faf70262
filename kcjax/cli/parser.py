"""The command's flags. Imports nothing heavy, so that --help is instant."""

import argparse
from typing import Any

METRICS = (
    "sqeuclidean (default), euclidean, manhattan, chebyshev, cosine, haversine, jaccard (also "
    "tanimoto) or precomputed"
)
FORMATS = ["text", "xlsx", "parquet", "arrow", "npy", "json", "layer", "tsplib", "pmed"]
SWITCHES = (
    "initial-seeds, center-assignment, sample-assignment, ball-tightening, box-tightening, "
    "shrink-to-samples, symmetry-breaking, inherited-reduction, sample-deletion"
)
EXAMPLES = {
    "solve": """\
  kcenter solve points.csv -k 5
  kcenter solve towns.xlsx -k 8 --metric haversine --id-column name --plot map.png
  kcenter solve times.csv -k 4 --pairs from_id,to_id,minutes
  kcenter solve towns.csv -k 6 --demand people --sites clinics.csv --capacity beds
  kcenter solve towns.csv -k 6 --network roads.osm.pbf --cost time
  kcenter solve towns.csv -k 6 --opening-cost rent --budget 900 --groups district --quotas 1-3
  kcenter solve stops.geojson -k 8 --output-geo answer.geojson
  kcenter solve towns.csv -k 6 --anywhere --metric haversine
  kcenter solve points.csv --radius 2.5 --columns x,y --labels labelled.csv
  kcenter solve big.npy -k 3 --time-limit 600 --checkpoint run.npz --output result.json
  mpiexec -n 4 kcenter solve big.npy -k 3
""",
    "sweep": "  kcenter sweep points.csv -k 2-10 --plot elbow.png\n",
    "greedy": "  kcenter greedy embeddings.parquet -k 1000 --metric cosine --picks coreset.csv\n",
    "verify": "  kcenter verify points.csv result.json\n",
    "report": '  kcenter report towns.csv result.json plan.html --title "Twelve clinics"\n',
    "generate": "  kcenter generate big.npy --rows 1e8 --dtype float32\n",
}
NO_MPI = "solve alone, even if started by an MPI launcher"
EXIT_CODES = (
    "exit codes: 0 an answer, proven or not; 2 bad input; 3 a failed verification;\n"
    "4 stopped before any valid plan was found; 5 a bound that verify could not prove"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "kcenter",
        description="Pick K rows as centers so that the farthest row is as near as possible, "
        "with a proof.",
        epilog=f"examples:\n{''.join(EXAMPLES.values())}\n{EXIT_CODES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"examples:\n{EXAMPLES[name]}\n{EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    solve = command("solve", "find the best K centers, or the fewest for a radius")
    goal = solve.add_mutually_exclusive_group()
    goal.add_argument("-k", type=int, help="the number of centers, fixed ones included")
    goal.add_argument("--radius", type=float, help="find the fewest centers within this distance")
    solve.add_argument(
        "--max-coverage",
        type=float,
        metavar="RADIUS",
        help="with -k, serve the most demand within this",
    )
    output = _add_common(solve)
    output.add_argument("--labels", metavar="OUT.csv", help="write every row's cluster")
    output.add_argument(
        "--output-geo", metavar="OUT.geojson", help="write rows and centers for a map"
    )
    _add_places(output)
    output.add_argument("--checkpoint", metavar="FILE", help="save the search here, and resume it")

    sweep = command("sweep", "find the best radius for each K in a range")
    sweep.add_argument("-k", required=True, metavar="LIST", help="for example 2-10, or 3,5,8")
    sweep.add_argument(
        "--max-coverage",
        "--radius",
        type=float,
        metavar="RADIUS",
        help="draw the coverage curve: the most demand within this",
    )
    _add_common(sweep)

    greedy = command("greedy", "pick K rows by farthest-first, in order: a coreset")
    goal = greedy.add_mutually_exclusive_group(required=True)
    goal.add_argument("-k", type=int, help="how many, fixed ones included")
    goal.add_argument("--radius", type=float, help="pick until every row is within this distance")
    greedy.add_argument("--starts", type=int, default=1, help="try so many first rows; default 1")
    greedy.add_argument("--seed", type=int, default=0, help="for the starts after row 0")
    greedy.add_argument("--no-mpi", action="store_true", help=NO_MPI)
    _add_data(greedy)
    add = greedy.add_argument_group("output").add_argument
    add("--picks", metavar="OUT.csv", help="write the picks here, and not to standard output")
    add("--labels", metavar="OUT.csv", help="write every row's cluster")
    add("--output", metavar="RESULT.json", help="save the result")
    greedy.set_defaults(
        plot=None, report=None, demand=None, demand_file=None, capacity=None, opening_cost=None
    )

    verify = command("verify", "check a saved result against its file")
    report = command("report", "check a saved result, and write its page")
    for parser_of_saved in (verify, report):
        add = parser_of_saved.add_argument
        add("file", metavar="FILE")
        add("result", metavar="RESULT.json")
        add("--sites", metavar="FILE", help="where the sites are now, if they moved")
        add("--network", metavar="FILE", help="where the network is now, if it moved")
        add("--partial", action="store_true", help="accept a bound that is proven only in part")
        add("--time-limit", type=float, metavar="SECONDS", help="for the search for a proof")
    report.add_argument("page", metavar="PAGE.html")
    report.add_argument("--title", help="the page's heading")
    _add_places(report)

    generate = command("generate", "write seeded Gaussian clusters")
    generate.add_argument("file", metavar="OUT", help="ending in .npy, .csv or .parquet")
    generate.add_argument("-n", "--rows", type=_count, default=1000, help="default 1000")
    generate.add_argument("--attributes", type=_count, default=2, help="default 2")
    generate.add_argument("--clusters", type=_count, default=3, help="default 3")
    generate.add_argument("--seed", type=int, default=0)
    generate.add_argument("--dtype", choices=["float64", "float32"], default="float64")
    return parser


def _add_places(group: Any) -> None:
    group.add_argument(
        "--places",
        action="append",
        default=[],
        metavar="FILE",
        help="for a map of a travel table: its ids with latitude and longitude; may be given twice",
    )


def _add_data(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of flags that state the problem."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table, matrix or map layer, in most formats; a folder of shards; or -",
    )
    problem = parser.add_argument_group("problem")
    add = problem.add_argument
    add("--metric", help=METRICS)
    add("--sites", metavar="FILE", help="choose the centers from this file's rows")
    add("--fixed", metavar="ROWS", help="rows (from 0) or ids that must be centers, as in 0,17")
    add(
        "--fixed-column", metavar="COLUMN", help="marks the sites that must be centers, as 1 or yes"
    )
    add("--fixed-file", metavar="FILE", help="existing facilities: a list of ids, or their places")
    add("--weights", metavar="COLUMN", help="multiply each row's distance by this column")
    add("--groups", metavar="COLUMN", help="each site's group, for --quotas")
    add(
        "--quotas", metavar="LIST", help="centers in each group, as in 2, 1-3, or north=2,south=1-3"
    )

    add = parser.add_argument_group("roads").add_argument
    add("--network", metavar="FILE", help="measure along these: OpenStreetMap, GraphML, lines")
    add("--mode", choices=["drive", "bike", "walk"], default="drive")
    add("--cost", default="length", help="length (km), time (minutes), or an attribute's name")
    add("--inbound", action="store_true", help="measure to the centers, and not from them")
    add("--snap-within", type=float, metavar="KM", help="how far a point may be from the roads")

    add = parser.add_argument_group("input").add_argument
    add("--columns", metavar="LIST", help="names, or positions from 1, as in x,y or 1-4")
    add("--id-column", metavar="COLUMN", help="the column that names the rows")
    add(
        "--pairs",
        metavar="DEMAND,SITE,COST",
        help="the columns of a table with a line for each pair",
    )
    add("--unreachable", action="store_true", help="an empty cost means that there is no route")
    add("--drop-missing", action="store_true", help="leave out incomplete rows")
    add("--missing", metavar="LIST", help="more texts that stand for a missing value")
    add("--standardize", action="store_true", help="scale each column to mean 0, deviation 1")
    add("--header", action=argparse.BooleanOptionalAction, help="whether columns have names")
    add("--skip-lines", metavar="LIST", help="lines (from 1) that are not data, as in 1,152-153")
    add("--delimiter", help="one character, or tab, space, comma or semicolon")
    add("--decimal", type=_decimal_mark, metavar="MARK", help="point or comma")
    add("--encoding", help="as in utf-8, cp1251 or shift-jis")
    add("--sheet", "--layer", "--array", metavar="NAME", help="the sheet, layer or NPZ array")
    add("--format", choices=FORMATS)
    add("--sites-header", action=argparse.BooleanOptionalAction, help="--header for the sites file")
    add("--sites-skip-lines", metavar="LIST", help="--skip-lines for the sites file")
    add("--sites-sheet", metavar="NAME", help="--sheet for the sites file")
    return problem


def _add_common(parser: argparse.ArgumentParser) -> Any:
    """Returns the group of output flags."""
    add = _add_data(parser).add_argument
    add("--anywhere", action="store_true", help="let the centers be any points, not only rows")
    add("--outliers", type=int, default=0, metavar="Z", help="leave out the Z worst rows")
    add = parser.add_argument_group("siting").add_argument
    add("--demand", metavar="COLUMN", help="how much each row counts; default 1")
    add("--demand-file", metavar="FILE", help="where that column is, joined by id")
    add(
        "--capacity",
        metavar="COLUMN",
        help="the most demand that a site takes; or numbers, as in 500",
    )
    add("--neighbors", type=int, default=1, metavar="N", help="centers that each row needs")
    add("--coverage", type=float, metavar="SHARE", help="serve only this share of the demand")
    add("--opening-cost", metavar="COLUMN", help="what each site costs; or numbers, as in 3,5,2")
    add("--budget", type=float, metavar="AMOUNT", help="the most that the centers may cost")

    add = parser.add_argument_group("search").add_argument
    add("--method", choices=["auto", "cover", "bb"], default="auto", help="bb is the paper's")
    add(
        "--tie-break",
        choices=["auto", "mean", "none"],
        default="auto",
        help="mean: at the same radius, shorten the mean distance",
    )
    add("--gap", type=float, default=0.0, help="stop at this relative gap, as in 0.001")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--node-limit", type=int, metavar="NODES")
    add("--seed", type=int, default=0)
    add("--no-mpi", action="store_true", help=NO_MPI)
    add("--without", metavar="LIST", help=f"for bb, accelerations to turn off: all, or {SWITCHES}")
    add("--max-balls", type=int, metavar="N", help="for bb, balls in ball tightening")
    add("--deletion-interval", type=int, metavar="N", help="for bb, nodes between deletions")

    output = parser.add_argument_group("output")
    add = output.add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--output", metavar="RESULT.json", help="save the result")
    add("--statistics", action="store_true", help="print the plan, and where the time went")
    add("--report", metavar="OUT.html", help="write a page to hand over, which needs no network")
    add("--title", help="the heading of that page")
    add("--plot", metavar="OUT.png", help="draw it (.png, .svg or .pdf)")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="default: on a terminal, or in a long run",
    )
    return output


def _count(text: str) -> int:
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if value < 1 or not value.is_integer():
        raise argparse.ArgumentTypeError(f"needs a whole number from 1 up, got {text!r}")
    return int(value)


def _decimal_mark(text: str) -> str:
    marks = {"point": ".", ".": ".", "comma": ",", ",": ","}
    if text not in marks:
        raise argparse.ArgumentTypeError(f"takes point or comma, got {text!r}")
    return marks[text]
