"""solve, sweep, greedy, verify, report and generate."""

import atexit
import gc
import json
import re
import shutil
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from kcjax import api
from kcjax.cli import answer, outputs
from kcjax.cli.job import Job
from kcjax.io.inputs import input_files
from kcjax.io.output.synthetic import GaussianClusters
from kcjax.io.tables.reading import Reading, numbers_in
from kcjax.parallel import launcher
from kcjax.parallel.shares import require_same_content
from kcref import Accelerations, CertificateError, Result, UnprovenError
from kcref.check.claims import NO_PLAN
from kcref.check.verify import claimed_bound
from kcref.distances.metrics import DEFAULT_METRIC
from kcref.driver.progress import IF_LONG
from kcref.intake.arguments import ANYWHERE
from kcref.intake.center_rules import checked_limits
from kcref.model.options import whole_number
from kcref.model.ranks import even_share, require_same
from kcref.model.result import FORMAT_VERSION, has_plan, read_json, write_json
from kcref.model.service import Siting
from kcref.rows.table import Rows

MOST_LISTED = 100_000

Delivery = tuple[str | None, Callable[[], object]]
"""A file's name, or "-" for a standard stream, and what writes it. None if it is not wanted."""


class NoPlan(Exception):
    pass


class Undelivered(ExceptionGroup[Exception]):
    pass


def solve(flags: Namespace) -> None:
    targets = {
        "--labels": flags.labels,
        "--output-geo": flags.output_geo,
        "--checkpoint": flags.checkpoint,
    }
    with _prepared(flags, targets) as (job, rows, keywords):
        keywords["checkpoint"] = flags.checkpoint
        places = outputs.places_of(job, flags.places)
        if flags.output_geo and not places:
            outputs.require_places(job)
        k = job.table.source.k if flags.k is None else flags.k
        with job.in_file_terms(), _outliving_sigterm(flags):
            if flags.max_coverage is not None:
                if k is None or flags.radius is not None:
                    raise ValueError("--max-coverage takes the radius itself, and needs -k")
                result = api.max_coverage(rows, k, flags.max_coverage, **keywords)
            elif flags.radius is not None:
                result = api.min_centers(rows, flags.radius, **keywords)
            elif k is not None:
                result = api.solve(rows, k, **keywords)
            else:
                raise ValueError("give the number of centers with -k, or a --radius")
        if not _is_first_rank(flags):
            return
        pictures: list[Delivery] = [
            (flags.labels, lambda: outputs.write_labels(flags.labels, job, result)),
            (flags.output_geo, lambda: outputs.write_places(flags.output_geo, job, result, places)),
            (flags.plot, lambda: outputs.plot_answer(flags.plot, job, result)),
            (
                flags.report,
                lambda: outputs.write_report(flags.report, job, [result], places, flags.title),
            ),
        ]
        describe = partial(answer.describe_answer, job, result)
        _deliver(flags, job, [result], job.stored(result), describe, pictures)


def sweep(flags: Namespace) -> None:
    ks = numbers_in(flags.k, "-k", MOST_LISTED)
    with _prepared(flags, {}) as (job, rows, keywords):
        with job.in_file_terms(), _outliving_sigterm(flags):
            results = api.sweep(rows, ks, radius=flags.max_coverage, **keywords)
        if not _is_first_rank(flags):
            return
        stored = {"format_version": FORMAT_VERSION, "results": [job.stored(r) for r in results]}
        plans = list(filter(has_plan, results))
        pictures: list[Delivery] = [
            (flags.plot, lambda: outputs.plot_sweep(flags.plot, plans)),
            (
                flags.report,
                lambda: outputs.write_report(flags.report, job, plans, None, flags.title),
            ),
        ]
        _deliver(
            flags, job, results, stored, partial(answer.describe_sweep, job, results), pictures
        )


def greedy(flags: Namespace) -> None:
    targets = {"--picks": flags.picks, "--labels": flags.labels}
    with _prepared(flags, targets) as (job, rows, keywords):
        with job.in_file_terms():
            result = api.farthest_first(
                rows, flags.k, radius=flags.radius, starts=flags.starts, **keywords
            )
        if not _is_first_rank(flags):
            return
        where = sys.stdout if flags.picks else sys.stderr
        _attempt_each(
            (flags.picks or "-", lambda: outputs.write_picks(flags.picks, job, result)),
            ("-", lambda: print("\n".join(answer.describe_picks(job, result)), file=where)),
            (flags.output, lambda: write_json(job.stored(result), flags.output)),
            (flags.labels, lambda: outputs.write_labels(flags.labels, job, result)),
        )


def verify(flags: Namespace) -> None:
    with _saved(flags) as (job, results):
        bounds = _proven_bounds(flags, job, results)
        print("\n".join(answer.describe_checks(job, results, bounds)))
    _require_whole(flags, results, bounds)


def report(flags: Namespace) -> None:
    with _saved(flags) as (job, results):
        bounds = _proven_bounds(flags, job, results)
        places = outputs.places_of(job, flags.places)
        outputs.write_report(flags.page, job, results, places, flags.title, bounds)
    print(f"Wrote {flags.page}.")
    _require_whole(flags, results, bounds)


def _proven_bounds(flags: Namespace, job: Job, results: list[Result]) -> list[float]:
    if not all(map(has_plan, results)):
        raise CertificateError(NO_PLAN)
    return [job.proven_bound(result, flags.time_limit) for result in results]


def _require_whole(flags: Namespace, results: list[Result], bounds: list[float]) -> None:
    if not flags.partial and bounds != [*map(claimed_bound, results)]:
        raise UnprovenError(
            "the bound that the result claims could not be confirmed. --time-limit searches "
            "longer for a proof, and --partial accepts the bound that was proven"
        )


@contextmanager
def _saved(flags: Namespace) -> Iterator[tuple[Job, list[Result]]]:
    """The results of a file, each with the arrays that it was solved with."""
    stored = read_json(flags.result)
    is_sweep = isinstance(stored, dict) and isinstance(stored.get("results"), list)
    entries = stored["results"] if is_sweep and stored["results"] else [stored]
    results = [Result.from_dict(entry) for entry in entries]
    reading, sites = _stored_reading(entries[0].get("source", {}))
    if flags.command == "report":
        inputs = [flags.file, flags.result, flags.sites, flags.network, *flags.places]
        outputs.check_targets({"--report": flags.page}, [*inputs, sites, *reading.files])
    reading = replace(reading, network=flags.network or reading.network)
    if results[0].metric == "network" and reading.network is None:
        raise ValueError("this result was solved on a network; name that with --network")
    with _scratch() as scratch:
        job = Job(flags.file, flags.sites or sites, reading, results[0].metric, Path(scratch))
        job.table.rows.scale = job.table.source.rows.scale
        _leave_doubts_to_the_answer(job)
        yield job, [_with_inputs(job, result) for result in results]


def _with_inputs(job: Job, result: Result) -> Result:
    try:
        result = job.from_file(result)
    except ValueError as error:
        raise CertificateError(f"the result does not fit the file: {error}") from error
    arrays: dict[str, Any] = {
        "weights": job.table.weights,
        "demand": job.demand,
        "function": job.network,
    }
    arrays |= {"capacity": job.capacity} if "capacity" in result.inputs else {}
    result = replace(result, **arrays, **job.rules)
    if job.rules["opening_cost"] is None and job.rules["groups"] is None:
        return result
    count = job.center_table.kept.length if job.center_table else len(job.table.source.names)
    limits = checked_limits(Siting(**job.rules, budget=result.budget), count, True)
    return replace(result, **limits.given) if limits else result


def generate(flags: Namespace) -> None:
    path = Path(flags.file)
    seed = whole_number(flags.seed, "--seed", 0)
    outputs.check_targets({"the output": flags.file}, [])
    needed = flags.rows * flags.attributes * np.dtype(flags.dtype).itemsize
    if needed > (free := shutil.disk_usage(path.resolve().parent).free):
        raise ValueError(f"{path} needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free")
    source = GaussianClusters(flags.rows, flags.attributes, flags.clusters, seed, flags.dtype)
    outputs.write_rows(path, iter(source))
    print(f"Wrote {flags.rows:,} rows of {flags.attributes} attributes to {path}.")


@contextmanager
def _prepared(
    flags: Namespace, targets: dict[str, str | None]
) -> Iterator[tuple[Job, Rows, dict[str, Any]]]:
    """The loaded files, this rank's rows, and the solver's keywords."""
    comm = flags.comm
    with _scratch() as scratch:
        with launcher.together(comm) as team:
            if comm is not None and "-" in (flags.file, flags.sites):
                raise ValueError("standard input reaches only one rank; name a file")
            common = {"--output": flags.output, "--plot": flags.plot, "--report": flags.report}
            names = {field.name for field in fields(Reading)} & vars(flags).keys()
            reading = Reading.of_today(**{name: getattr(flags, name) for name in names})
            inputs = [flags.file, flags.sites, *reading.files, *getattr(flags, "places", ())]
            if _is_first_rank(flags):
                outputs.check_targets(common | targets, inputs)
            if team:
                require_same(team, command=flags.command, **asdict(reading))
                require_same_content(team, input_files([flags.file]))
            job = Job(flags.file, flags.sites, reading, flags.metric, Path(scratch))
            rows = job.table.rows
            keywords = _keywords(flags, job)
        if comm is not None:
            start, stop = even_share(job.table.kept.length, comm.rank, comm.size)
            weights = None if job.table.weights is None else job.table.weights[start:stop]
            rows = rows.between(start, stop)
            keywords |= {"comm": comm, "weights": weights}
        _leave_doubts_to_the_answer(job)
        if job.scale != 1:
            rows.metric, rows.scale = job.metric, job.scale
        yield job, rows, keywords


def _leave_doubts_to_the_answer(job: Job) -> None:
    """It shows them beside the radius."""
    for doubt in job.table.source.doubts:
        warnings.filterwarnings("ignore", re.escape(doubt))
    warnings.filterwarnings("ignore", "X is square, but stores no diagonal")


@contextmanager
def _scratch() -> Iterator[str]:
    """Windows cannot delete a file that is still mapped, so that is tried again at exit."""
    with TemporaryDirectory(prefix="kcenter-", ignore_cleanup_errors=True) as folder:
        yield folder
    if Path(folder).exists():
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        atexit.register(gc.collect)


def _is_first_rank(flags: Namespace) -> bool:
    return flags.comm is None or flags.comm.rank == 0


@contextmanager
def _outliving_sigterm(flags: Namespace) -> Iterator[None]:
    """A search that stops for SIGTERM passes it on. The command has an answer to deliver first."""
    is_watched = flags.comm is not None or getattr(flags, "checkpoint", None) is not None
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_watched and is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL):
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, frame: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _keywords(flags: Namespace, job: Job) -> dict[str, Any]:
    if flags.sites is None and (
        flags.sites_sheet or flags.sites_skip_lines or flags.sites_header is not None
    ):
        job.table.source.doubts.append("The flags for the sites file do not apply without --sites.")
    listed = job.existing if flags.fixed is None else job.fixed_sites(flags.fixed, MOST_LISTED)
    keywords = {
        "seed": flags.seed,
        "metric": job.network or (job.metric if job.scale == 1 else DEFAULT_METRIC),
        "groups": job.rules["groups"],
        "quotas": job.rules["quotas"],
        "sites": job.sites.rows if job.sites else None,
        "fixed": np.append(listed, np.setdiff1d(job.existing, listed)),
        "weights": job.table.weights,
    }
    if flags.command == "greedy":
        return keywords
    if flags.anywhere and job.sites:
        raise ValueError(
            "--anywhere cannot be combined with --sites, or with a --fixed-file of places that "
            "are no rows"
        )
    keywords["sites"] = ANYWHERE if flags.anywhere else keywords["sites"]
    if flags.method != "bb" and (flags.without or flags.max_balls or flags.deletion_interval):
        job.table.source.doubts.append(
            "--without, --max-balls and --deletion-interval apply only to --method bb."
        )
    passed_on = ("method", "gap", "time_limit", "node_limit", "outliers", "neighbors", "coverage")
    keywords |= {name: getattr(flags, name) for name in passed_on}
    keywords |= {"opening_cost": job.rules["opening_cost"], "budget": flags.budget}
    keywords |= {"demand": job.demand, "capacity": job.capacity, "tie_break": flags.tie_break}
    return keywords | {"accelerations": _accelerations(flags), "progress": _progress(flags)}


def _progress(flags: Namespace) -> object:
    if flags.progress is not None:
        return flags.progress
    return sys.stderr.isatty() or (flags.time_limit is None and IF_LONG)


def _accelerations(flags: Namespace) -> Accelerations:
    names = [name.strip().replace("-", "_") for name in (flags.without or "").split(",") if name]
    off = Accelerations.switches() if names == ["all"] else names
    if unknown := set(off) - set(Accelerations.switches()):
        raise ValueError(f"--without has no {unknown.pop()!r}; see kcenter solve --help")
    sizes = {name: getattr(flags, name) for name in ("max_balls", "deletion_interval")}
    chosen = dict.fromkeys(off, False) | {n: size for n, size in sizes.items() if size is not None}
    return Accelerations(**chosen)


def _deliver(
    flags: Namespace,
    job: Job,
    results: list[Result],
    stored: Any,
    describe: Callable[[], list[str]],
    pictures: list[Delivery],
) -> None:
    """The result's file goes first, as it is quick. What is no plan is never drawn as one."""

    def show() -> None:
        if flags.json:
            sys.stderr.writelines(f"{note}\n" for note in answer.notes(job) + answer.doubts(job))
        print(
            json.dumps(stored, allow_nan=False) if flags.json else "\n".join(describe()), flush=True
        )
        for result in results if flags.statistics else ():
            print("\n".join(answer.describe_statistics(result)), file=sys.stderr)

    is_drawn = any(map(has_plan, results))
    _attempt_each(
        (flags.output, lambda: write_json(stored, flags.output)), ("-", show), *pictures * is_drawn
    )
    if not all(map(has_plan, results)):
        unwritten = [name for name, _ in pictures if name and not is_drawn]
        raise NoPlan(NO_PLAN + f", so this wrote no {', '.join(unwritten)}" * bool(unwritten))


def _attempt_each(*deliveries: Delivery) -> None:
    """One that fails keeps none of the others from being tried."""
    failures: list[Exception] = []
    for name, write in deliveries:
        try:
            if name:
                write()
        except (OSError, ValueError, MemoryError, CertificateError) as error:
            if name != "-" and Path(name or "").is_file():
                error.add_note(f"{name} is still the earlier file")
            failures.append(error)
    if lost := [error for error in failures if not isinstance(error, BrokenPipeError)]:
        raise Undelivered("some outputs could not be written", lost)
    if failures:
        raise failures[0]


def _stored_reading(source: Any) -> tuple[Reading, str | None]:
    types = {field.name: field.type for field in fields(Reading)} | {"sites": str | None}
    if not isinstance(source, dict) or not all(
        name in types and isinstance(value, types[name])  # type: ignore[arg-type]
        for name, value in source.items()
    ):
        raise ValueError("the saved result is damaged: its source is not as kcenter writes it")
    options = dict(source)
    sites = options.pop("sites", None)
    if options.get("decimal") not in (None, ".", ","):
        raise ValueError("the saved result is damaged: its decimal mark is neither . nor ,")
    return Reading(**options), sites
