"""The entry point: runs a command, and turns its errors into messages and exit codes."""

import io
import os
import sys
from collections.abc import Sequence

from kcjax.cli.parser import build_parser
from kcjax.cli.terminal import printable

ANSWER, BAD_INPUT, NOT_VERIFIED, INTERRUPTED = 0, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    flags = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    from kcjax.cli import commands
    from kcjax.parallel import launcher
    from kcref import CertificateError

    try:
        getattr(commands, flags.command)(flags)
        sys.stdout.flush()
    except BrokenPipeError:
        # Whoever read the output has left; Python's own flush at exit would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except CertificateError as error:
        print(f"kcenter: not verified: {printable(str(error))}", file=sys.stderr)
        return NOT_VERIFIED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if launcher.is_first_rank():
            print(f"kcenter: {printable(_describe(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("kcenter: interrupted", file=sys.stderr)
        return INTERRUPTED
    return ANSWER


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)
