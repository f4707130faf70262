"""CSV, TSV and whitespace tables. Arrow reads regular stretches; `csv` reads the others."""

import csv
import gzip
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from kcjax.io.formats.text import TextFile, open_bytes
from kcjax.io.tables.grid import WIDE_COLUMNS, Batch, Record, batch_of, sample_of
from kcjax.io.tables.numbers import is_number
from kcjax.io.tables.reading import MAX_LINE_CHARACTERS

WHITESPACE = " "
_SHAPE = re.compile(
    r"(?i)(srid=[0-9]+;)?(multi)?(point|polygon|linestring)[ zm]*\([-+0-9e., ()]*\)"
)
CANDIDATES = ("\t", ";", "|", ",")
NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
DETECTION_LINES = 200
_DECLARATION = re.compile(r'"?sep=(.)"?\n')


class DelimitedGrid:
    def __init__(self, text: TextFile, delimiter: str | None, skipped: Collection[int]) -> None:
        self._text = text
        self._skipped = skipped
        self.notes = text.notes
        head = list(islice(self._lines(), DETECTION_LINES))
        if declared := _DECLARATION.match("".join(head[:1])):
            self._skipped = {*skipped, 1}
            delimiter = delimiter or declared[1]
        self._delimiter = NAMED.get(delimiter or "", delimiter) or detect_delimiter(head, skipped)
        if len(self._delimiter) != 1 or self._delimiter in '"\r\n':
            raise ValueError(f"--delimiter takes one character, tab or space; got {delimiter!r}")
        self.delimiter: str | None = self._delimiter

    def records(self) -> Iterator[Record]:
        records = _records(self._lines(), self._delimiter, 1)
        return (record for record in records if record.line not in self._skipped)

    def _lines(self) -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, self._text.chunks()))

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        chunks = self._text.chunks()
        number = 1
        for chunk in chunks:
            count = chunk.count("\n")
            if number < first_line:
                ahead = min(count, first_line - number)
                chunk = chunk.split("\n", ahead)[-1]
                number = number + ahead
                count = count - ahead
            if batch := self._regular(chunk, count, width, number):
                yield batch
            elif count:
                records, count = self._irregular(chunk, chunks, width, number)
                if records:
                    yield batch_of(records, width)
            number += count

    def read_whole(
        self, width: int, first_line: int, kinds: dict[int, Any], decimal: str | None
    ) -> Any:
        """The columns `kinds` as an Arrow table, at Arrow's own speed; None if it cannot."""
        is_plain = self._text.encoding in ("utf-8", "utf-8-sig") and self._delimiter != WHITESPACE
        start = self._text.start()
        has_skips = max(self._skipped, default=0) >= first_line
        if not is_plain or has_skips or f'{self._delimiter} "' in start:
            return None
        names = [str(column) for column in range(width)]
        try:
            with open_bytes(self._text.path) as file:
                return pyarrow.csv.read_csv(
                    file if isinstance(file, gzip.GzipFile) else pa.OSFile(str(self._text.path)),
                    pyarrow.csv.ReadOptions(
                        column_names=names, skip_rows=first_line - 1, block_size=2**24
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=self._delimiter, newlines_in_values='"' in start
                    ),
                    pyarrow.csv.ConvertOptions(
                        column_types={names[column]: kind for column, kind in kinds.items()},
                        include_columns=[names[column] for column in kinds],
                        decimal_point=decimal or ".",
                    ),
                )
        except pa.ArrowInvalid:
            return None

    def _regular(self, chunk: str, count: int, width: int, number: int) -> Batch | None:
        """None unless every line is one record of `width` cells, and Arrow is quick on so many."""
        if (
            not count
            or width > WIDE_COLUMNS
            or chunk.count('"') % 2
            or f'{self._delimiter} "' in chunk
        ):
            return None
        if self._delimiter == WHITESPACE:
            chunk = chunk.replace("\t", " ")
            if any(gap in f"\n{chunk}" for gap in ("  ", "\n ", " \n")):
                return None
        names = [str(column) for column in range(width)]
        data = chunk.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        lines = np.arange(number, number + count)
        if len(table) != count or np.isin(lines, list(self._skipped)).any():
            return None
        return Batch(lines, [column.combine_chunks() for column in table.columns])

    def _irregular(
        self, chunk: str, later: Iterator[str], width: int, number: int
    ) -> tuple[list[Record], int]:
        """The records that start in `chunk`, and the lines read: a quoted cell may run on."""
        waiting = chunk.split("\n")[-2::-1]
        taken = 0

        def lines() -> Iterator[str]:
            nonlocal waiting, taken
            while waiting or (waiting := next(later, "").split("\n")[-2::-1]):
                taken += 1
                yield waiting.pop() + "\n"

        records = []
        for record in _records(lines(), self._delimiter, number):
            # An empty line is nothing. A line of empty cells may be a row.
            if record.line not in self._skipped and (len(record.cells) > 1 or any(record.cells)):
                if self._delimiter == WHITESPACE and 0 < len(record.cells) < width:
                    # Nothing tells which cell is absent, so none can be trusted.
                    record = Record(record.line, ["?"] * width)
                records.append(record)
            if not waiting:
                break
        return records, taken


def _records(lines: Iterable[str], delimiter: str, first_line: int) -> Iterator[Record]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    csv.field_size_limit(MAX_LINE_CHARACTERS)
    # A last line of its own shows whether a quote was left open.
    reader = csv.reader(chain(lines, ["\0"]), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise csv.Error
            yield Record(line, cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise ValueError(f"line {line} opens a quotation mark that is never closed") from None


def detect_delimiter(head: list[str], skipped: Collection[int]) -> str:
    """The delimiter under which most digits fall into cells that are numbers."""
    # Shapes are full of numbers, commas and spaces, and say nothing of the delimiter.
    lines = [_SHAPE.sub("0", line)[:4000].rstrip("\n") + "\n" for line in head]
    cells = {
        delimiter: _cells(lines, delimiter, skipped) for delimiter in (*CANDIDATES, WHITESPACE)
    }
    scores = {delimiter: _digits(filter(is_number, found)) for delimiter, found in cells.items()}
    best = max(CANDIDATES, key=lambda delimiter: (scores[delimiter], bool(cells[delimiter])))
    one_column = _digits(line for line in lines if is_number(line.strip()) and " " not in line)
    # Spaces also stand inside names and addresses, whose digits speak for no delimiter.
    in_names = _digits(c for c in cells[best] if not is_number(c) and any(map(str.isalpha, c)))
    to_beat = max(one_column, scores[best] and scores[best] + in_names)
    if scores[WHITESPACE] > to_beat or (
        best == "," and _has_decimal_commas(lines, cells[WHITESPACE])
    ):
        return WHITESPACE
    return "\t" if one_column and not scores[best] else best


def _has_decimal_commas(lines: list[str], words: list[str]) -> bool:
    """As in "5,1 north 3,5": several numbers to a line, and no unquoted comma outside of them."""
    marked = [word for word in words if "," in word and " " not in word]
    are_decimals = bool(marked) and all(is_number(word) and word[-1] != "," for word in marked)
    return are_decimals and any(sum(map(is_number, line.split())) > 1 for line in lines)


def _cells(lines: list[str], delimiter: str, skipped: Collection[int]) -> list[str]:
    """None at all, unless `delimiter` splits most of the lines."""
    records: list[Record] = []
    with suppress(ValueError):  # The sample may end inside a quoted cell.
        records.extend(_records(lines, delimiter, 1))
    sample = sample_of(iter(records), skipped)
    split = [record for record in sample if len(record.cells) > 1]
    is_rare = 2 * len(split) < len(sample) - 10
    return [] if is_rare else [cell for record in split for cell in record.cells]


def _digits(texts: Iterable[str]) -> int:
    return sum(map("".join(texts).count, "0123456789"))
