"""From bytes to lines of text, in any encoding and with any line ends."""

import codecs
import gzip
import io
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from kcjax.io.tables.reading import MAX_LINE_CHARACTERS
from kcref.rows.exactness import EXACT_INTEGERS, text_stands_for

GZIP_MAGIC = b"\x1f\x8b"
SAMPLE_BYTES = 2**18
CHUNK_CHARACTERS = 2**22
LEGACY = "cp1252"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _as_legacy(error: Any) -> tuple[str, int]:
    """Digits are the same in every code page, so a stray byte can only misspell a name."""
    return error.object[error.start : error.end].decode(LEGACY, "replace"), error.end


codecs.register_error("kcenter-legacy", _as_legacy)


def open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        is_gzip = file.read(2) == GZIP_MAGIC
    return gzip.open(path) if is_gzip else path.open("rb")


def detect_encoding(sample: bytes) -> str:
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) // 4 and min(even, odd) < len(sample) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        with open_bytes(path) as file:
            self.encoding = encoding or detect_encoding(file.read(SAMPLE_BYTES))
        try:
            "".encode(self.encoding)
        except LookupError:
            raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
        is_guess = encoding is None and self.encoding in ("utf-8", LEGACY)
        self._errors = "kcenter-legacy" if is_guess else "strict"
        self.notes = []
        if is_guess and self.encoding == LEGACY:
            self.notes = ["The file is not UTF-8. Names were read as Windows-1252; see --encoding."]

    def chunks(self) -> Iterator[str]:
        """Whole lines, each ending in a line feed."""
        number = 1
        with self._open() as file:
            while text := file.read(CHUNK_CHARACTERS):
                rest = file.readline(MAX_LINE_CHARACTERS)
                if len(text) - text.rfind("\n") + len(rest) > MAX_LINE_CHARACTERS:
                    line = number + text.count("\n")
                    raise ValueError(
                        f"line {line} is longer than {MAX_LINE_CHARACTERS:,} characters"
                    )
                # Ctrl-Z and zero bytes at the very end are the padding of old programs.
                text = (text + rest).replace("\ufeff", "").rstrip("\x1a\0")
                if "\0" in text:
                    line = number + text.count("\n", 0, text.index("\0"))
                    raise ValueError(
                        f"line {line} holds zero bytes, so this is not a text table. "
                        "If it is one, give its --encoding"
                    )
                yield text if text.endswith("\n") else text + "\n"
                number += text.count("\n")

    def start(self) -> str:
        """Enough to tell the format, however long the lines are."""
        with self._open() as file:
            text = file.read(SAMPLE_BYTES).replace("\ufeff", "")
        return text

    def whole(self, most: int) -> str:
        too_long = ValueError(
            f"the file has more than {most:,} characters; save it as Parquet or CSV"
        )
        if self.encoding.startswith("utf-8") and self.path.stat().st_size > 4 * most:
            raise too_long
        with self._open() as file:
            text = file.read(most + 1)
        if len(text) > most:
            raise too_long
        return text.lstrip("\ufeff").rstrip("\x1a\0")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that are not empty, with their numbers."""
        every = (line for chunk in self.chunks() for line in chunk.split("\n")[:-1])
        return ((number, line) for number, line in enumerate(every, 1) if line.strip())

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(open_bytes(self.path), self.encoding, self._errors)


def numbers_on(number: int, line: str, counts: Collection[int] | None = None) -> list[float]:
    """The numbers of a line that holds nothing else."""
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = [math.nan]
    if (counts and len(values) not in counts) or not all(map(math.isfinite, values)):
        wanted = min(counts) if counts else "only"
        raise ValueError(f"line {number} should hold {wanted} numbers, but reads {line[:60]!r}")
    is_large = max(map(abs, values), default=0) >= EXACT_INTEGERS
    if is_large and not all(map(text_stands_for, values, line.split())):
        raise ValueError(f"line {number} has a number that float64 cannot hold exactly")
    return values
