"""One call of kcjax, cold, in this checkout or in an earlier one."""

import json
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent.parent
PROGRAM = """import json, pickle, sys, kcjax
name, arguments, keywords = pickle.load(sys.stdin.buffer)
result = getattr(kcjax, name)(*arguments, **keywords)
print(json.dumps([result.seconds, result.gap]))
"""


class Call(NamedTuple):
    name: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def precompile_in(checkout: Path) -> None:
    subprocess.run([sys.executable, "-m", "kcjax.cover.precompile"], cwd=checkout, check=True)


def seconds_and_gap(checkout: Path, call: Call) -> tuple[float, float]:
    """Python looks in its working folder first, so that decides which kcjax runs."""
    command, given = [sys.executable, "-c", PROGRAM], pickle.dumps(tuple(call))
    run = subprocess.run(command, input=given, cwd=checkout, stdout=subprocess.PIPE, check=True)
    seconds, gap = json.loads(run.stdout)
    print("   ", checkout.name, seconds, gap, file=sys.stderr, flush=True)
    return seconds, gap
