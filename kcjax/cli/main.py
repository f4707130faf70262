"""The entry point: runs a command, and turns its errors into messages and exit codes."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import cache

from kcjax.cli.parser import build_parser
from kcjax.io.output.terminal import printable

ANSWER, BAD_INPUT, NOT_VERIFIED, NO_PLAN, NOT_PROVEN, INTERRUPTED = 0, 2, 3, 4, 5, 130


def main(arguments: Sequence[str] | None = None) -> int:
    flags = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    from kcjax.cli import commands
    from kcjax.parallel.launcher import launcher_comm
    from kcref import CertificateError, UnprovenError

    flags.comm = None

    def say(message: object) -> None:
        if flags.comm is None or flags.comm.rank == 0:
            print(f"kcenter: {printable(str(message))}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            say_once = cache(say)
            warnings.showwarning = lambda message, *place: say_once(f"warning: {message}")
            if flags.command in ("solve", "sweep", "greedy") and not flags.no_mpi:
                flags.comm = launcher_comm()
            getattr(commands, flags.command)(flags)
        sys.stdout.flush()
    except BrokenPipeError:
        # Whoever read the output has left; Python's own flush at exit would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except UnprovenError as error:
        say(f"not proven: {error}")
        return NOT_PROVEN
    except CertificateError as error:
        say(f"not verified: {error}")
        return NOT_VERIFIED
    except commands.NoPlan as error:
        say(error)
        return NO_PLAN
    except commands.Undelivered as failures:
        for failure in failures.exceptions:
            say("; ".join([_describe(failure), *getattr(failure, "__notes__", ())]))
        return BAD_INPUT
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say(_describe(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    return ANSWER


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
