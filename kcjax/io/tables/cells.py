"""From a grid of text to numbers, a batch at a time. Every refusal names a line and a column."""

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kcjax.io.geo.geometry import WKT_SHAPE
from kcjax.io.tables import numbers
from kcjax.io.tables.columns import Choice, choose_columns, is_nearly_distinct, label
from kcjax.io.tables.doubts import LEADING_ZERO, pairs_advice
from kcjax.io.tables.grid import Batch, Grid, sample_of
from kcjax.io.tables.layout import find_layout, numeric_columns
from kcjax.io.tables.reading import Captions, Reading, Source
from kcjax.io.tables.spool import spool
from kcref.rows.arrays import Array
from kcref.rows.names import summary

_SUMMARY_WORD = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class CellReader:
    def __init__(self, grid: Grid, reading: Reading, metric: str | None) -> None:
        self._grid, self._reading = grid, reading
        self._missing = numbers.missing_words(reading.missing)
        self._is_matrix = metric == "precomputed"
        sample = sample_of(grid.records(), ())
        self._layout = find_layout(
            sample, reading.header, self._missing, self._is_matrix, reading.rules
        )
        self._choice = self._choose(metric)
        self._refuse_lookalikes()
        # Without ids, only their places tie labels to rows, so a row of empty cells must count.
        self._counts_blanks = (
            reading.counts_blank_rows and self._choice.id is None and not self._is_matrix
        )
        self._has_blanks = False
        body, used = self._layout.body, self._choice.used
        cells = ((r.cells[c], self._place(r.line, c)) for r in body for c in used)
        marked = (cell for cell in cells if "." in cell[0] or "," in cell[0])
        self._decimal = reading.decimal or numbers.detect_decimal(marked, grid.delimiter == ";")

    def source(self, scratch: Path) -> Source:
        layout, choice = self._layout, self._choice
        notes = [*self._grid.notes, *choice.notes]
        if layout.titles:
            lines = ", ".join(str(record.line) for record in layout.titles)
            notes.append(f"Passed over what stands above the table, on line {lines}.")
        return Source(
            rows=spool(self._values(), scratch),
            names=[label(layout.header, column) for column in choice.attributes],
            has_weights=choice.weights is not None,
            has_header=layout.header is not None,
            id_name=None
            if choice.id is None
            else (layout.header or [""] * layout.width)[choice.id],
            captions=self._captions,
            notes=notes,
            doubts=choice.doubts + self._doubts(),
            has_lines=True,
            has_blank_rows=self._has_blanks,
        )

    def _choose(self, metric: str | None) -> Choice:
        layout = self._layout
        numeric = numeric_columns(layout.body, layout.width, self._missing)
        if self._is_matrix and layout.header:
            # A site may have no route at all, as has the last column of a triangle.
            empty = [
                c
                for c in range(layout.width)
                if layout.header[c]
                and all(record.cells[c].lower() in self._missing for record in layout.body)
            ]
            if self._reading.unreachable or len(numeric) + len(empty) == len(layout.body):
                numeric = sorted(numeric + empty)
        others = sorted(set(range(layout.width)) - set(numeric))
        values = {column: [record.cells[column] for record in layout.body] for column in others}
        text = [c for c in others if any(values[c]) or (layout.header and layout.header[c])]
        unique = [c for c in text if any(values[c]) and is_nearly_distinct(values[c])]
        unique = [c for c in unique if not WKT_SHAPE.match(max(values[c]))]
        self._unused = others if self._reading.columns is None else []
        choice = choose_columns(
            layout.header, layout.width, numeric, text, unique, self._reading, metric
        )
        if self._reading.columns is None:
            columns = list(zip(*(record.cells for record in layout.body), strict=False))
            choice.doubt_pairs(pairs_advice(layout.header, columns), metric)
        return choice

    def _doubts(self) -> list[str]:
        layout, reading, used = self._layout, self._reading, self._choice.attributes
        if reading.columns is not None or self._choice.doubts:
            return []
        padded = [
            c
            for c in used
            if any(
                LEADING_ZERO.match(record.cells[c]) and len(record.cells[c]) > 3
                for record in layout.body
            )
        ]
        if padded:
            names = summary([label(layout.header, column) for column in padded])
            return [
                f"Column {names} has leading zeros, like ids, but counted as a number. "
                "See --id-column and --columns."
            ]
        if not self._is_matrix or len(used) < 2 or len(layout.body) < 2:
            return []
        across = [layout.body[0].cells[c] for c in used]
        down = [record.cells[used[0]] for record in layout.body]
        doubts = []
        if layout.header is None and reading.header is None and used[0] > 0 and _ascends(across):
            doubts.append(
                f"Line {layout.first_line} was taken as a row. If it names the sites, say --header."
            )
        if self._choice.id is None and len(down) > 3 and _ascends(down):
            doubts.append(
                f"Column {used[0] + 1} was taken as a site. "
                f"If it names the rows, say --id-column {used[0] + 1}."
            )
        return doubts

    def _refuse_lookalikes(self) -> None:
        """Layouts that have a second reading, with other numbers."""
        layout, reading = self._layout, self._reading
        first = layout.body[0]
        if (
            self._grid.delimiter == ","
            and (reading.delimiter, reading.header, layout.header) == (None, None, None)
            and layout.width == 2
            and [len(title.cells) for title in layout.titles[-1:]] == [1]
            and all(re.fullmatch("-?[0-9]+,[0-9]*", ",".join(r.cells)) for r in layout.body)
        ):
            raise ValueError(
                f"line {first.line} could be two columns, or column 1 with a decimal comma. "
                "Say which with --delimiter comma or --delimiter semicolon"
            )
        index = self._choice.id
        if reading.columns or reading.id_column or index is None or index in self._unused:
            return
        if layout.header and layout.header[index] and self._is_matrix:
            return
        for line, cells in layout.body:
            if numbers.is_number(cells[index]) and not cells[index].isdecimal():
                raise ValueError(
                    f"{self._place(line, index)} has no name, like an index, but holds "
                    f"{cells[index]!r}. Say what it is with --columns or --id-column"
                )

    def _batches(self) -> Iterator[Batch]:
        """Without the rows of empty cells, or at least without those at the end."""
        layout = self._layout
        waiting = list[Batch]()
        for batch in self._grid.batches(layout.width, self._first_line()):
            filled = np.flatnonzero(~_are_blank(batch))
            if self._counts_blanks and len(filled):
                end = filled[-1] + 1
                self._has_blanks |= bool(
                    end > len(filled) or any(len(batch.lines) for batch in waiting)
                )
                yield from (batch for batch in waiting if len(batch.lines))
                yield _part(batch, np.arange(end))
                waiting = [_part(batch, np.arange(end, len(batch.lines)))]
            elif self._counts_blanks:
                waiting.append(batch)
            elif len(filled):
                yield _part(batch, filled)

    def _first_line(self) -> int:
        """Rows of empty cells just below the header are rows too."""
        first = self._layout.first_line
        after_header = None
        if self._counts_blanks and self._layout.header is not None:
            for line, cells in takewhile(lambda record: record.line < first, self._grid.records()):
                is_filled = any(cell.strip(numbers.SPACES) for cell in cells)
                after_header = None if is_filled else after_header or line
        return after_header or first

    def _captions(self) -> Iterator[Captions]:
        column = self._choice.id
        for lines, columns in self._batches():
            yield lines, None if column is None else pc.utf8_trim(columns[column], numbers.SPACES)

    def _values(self) -> Iterator[Array]:
        used = self._choice.used
        watched = [c for c in self._unused if c != self._choice.id]
        totals = np.zeros(len(used))
        count = 0
        balance = np.zeros(len(watched))
        for batch in self._batches():
            parsed = numbers.parse(batch.cells(used), self._decimal, self._missing)
            values, wrong = (flat.reshape(len(used), -1).T for flat in parsed)
            # What a matrix's empty cells mean is settled once all of it is known.
            is_allowed = _are_blank(batch) | self._reading.drop_missing | self._is_matrix
            self._refuse_cells(batch, wrong | (np.isnan(values) & ~is_allowed[:, None]))
            balance += [self._number_surplus(batch.columns[column]) for column in watched]
            totals += np.where(np.isfinite(values), values, 0).sum(axis=0)
            count += len(values)
            yield values
        self._refuse_summary_row(batch, values[-1], totals - values[-1], count - 1)
        if (balance > 0).any():
            raise ValueError(
                f"{self._place(self._layout.first_line, watched[balance.argmax()])} starts without "
                "numbers, but holds mostly numbers. Name the columns to use with --columns"
            )

    def _number_surplus(self, cells: pa.Array) -> int:
        cells = pc.utf8_trim(cells, numbers.SPACES)
        found = numbers.to_numpy(pc.match_substring_regex(cells, numbers.ANY_NUMBER)).sum()
        return 2 * found - (~numbers.is_missing(cells, self._missing)).sum()

    def _refuse_cells(self, batch: Batch, refused: Array) -> None:
        if not refused.any():
            return
        row, position = np.unravel_index(refused.argmax(), refused.shape)
        line = batch.lines[row]
        column = self._choice.used[position]
        cell = batch.columns[column][row].as_py().strip()
        place = self._place(line, column)
        if cell.lower() in self._missing or cell.lower().lstrip("+-") == "nan":
            raise ValueError(f"{place} has no value. Leave out incomplete rows with --drop-missing")
        if cell == numbers.UNCALCULATED:
            raise ValueError(
                f"{place} has a formula that was never calculated. "
                "Open the workbook, recalculate and save it"
            )
        if re.match(numbers.PATTERNS[self._decimal], cell):
            raise ValueError(
                f"{place}: float64 cannot hold {cell[:60]} exactly, so subtract an offset, or "
                "leave the column out with --columns or --id-column"
            )
        if numbers.is_number(cell):
            raise ValueError(f"{place}: {cell!r} does not fit the decimal mark; see --decimal")
        raise ValueError(
            f"{place}: {cell[:60]!r} is not a number. Choose other --columns, leave the line out "
            f"with --skip-lines {line}, or declare the text --missing and use --drop-missing"
        )

    def _refuse_summary_row(self, batch: Batch, last: Array, totals: Array, count: int) -> None:
        table = batch.cells(range(len(batch.columns)))
        height = len(batch.lines)
        cells = [cell.strip() for cell in table[height - 1 :: height].to_pylist()]
        words = [c for c, cell in enumerate(cells) if _SUMMARY_WORD.fullmatch(cell)]
        if words and count and np.isclose(last, [totals, totals / count], rtol=5e-2).any():
            line = batch.lines[-1]
            raise ValueError(
                f"{self._place(line, words[0])} says {cells[words[0]]!r}, and the line sums up the "
                f"others. Leave it out with --skip-lines {line}"
            )

    def _place(self, line: int, column: int) -> str:
        header = self._layout.header
        name = f" ({header[column]!r})" if header and header[column] else ""
        return f"line {line}, column {column + 1}{name}"


def _are_blank(batch: Batch) -> Array:
    blank = np.ones(len(batch.lines), bool)
    for column in batch.columns:
        if not blank.any():
            break
        blank &= numbers.to_numpy(pc.equal(pc.utf8_trim(column, numbers.SPACES), ""))
    return blank


def _part(batch: Batch, rows: Array) -> Batch:
    if len(rows) == len(batch.lines):
        return batch
    return Batch(batch.lines[rows], [column.take(rows) for column in batch.columns])


def _ascends(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 20 for cell in cells) and all(
        int(a) < int(b) for a, b in pairwise(cells)
    )
