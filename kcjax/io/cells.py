"""From a grid of text to numbers, a batch at a time. Every refusal names a line and a column."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kcjax.io import numbers
from kcjax.io.columns import Choice, choose_columns, label
from kcjax.io.grid import Batch, Grid, sample_of
from kcjax.io.layout import find_layout, numeric_columns
from kcjax.io.reading import Captions, Reading, Source
from kcjax.io.spool import spool
from kcref.model.arrays import Array

_SUMMARY_WORD = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class CellReader:
    def __init__(self, grid: Grid, reading: Reading, metric: str | None) -> None:
        self._grid, self._reading = grid, reading
        self._missing = numbers.MISSING
        if reading.missing is not None:
            self._missing |= {word.strip().lower() for word in reading.missing.split(",")}
        self._layout = find_layout(sample_of(grid.records(), ()), reading.header, self._missing)
        self._choice = self._choose(metric)
        self._refuse_lookalikes()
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
        )

    def _choose(self, metric: str | None) -> Choice:
        layout = self._layout
        numeric = numeric_columns(layout.body, layout.width, self._missing)
        others = sorted(set(range(layout.width)) - set(numeric))
        values = {column: [record.cells[column] for record in layout.body] for column in others}
        text = [c for c in others if any(values[c]) or (layout.header and layout.header[c])]
        unique = [c for c in text if len(set(values[c])) >= 0.9 * len(values[c])]
        self._unused = others if self._reading.columns is None else []
        return choose_columns(
            layout.header, layout.width, numeric, text, unique, self._reading, metric
        )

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
        for line, cells in layout.body:
            if numbers.is_number(cells[index]) and not cells[index].isdecimal():
                raise ValueError(
                    f"{self._place(line, index)} has no name, like an index, but holds "
                    f"{cells[index]!r}. Say what it is with --columns or --id-column"
                )

    def _batches(self) -> Iterator[Batch]:
        """Without the empty rows."""
        for batch in self._grid.batches(self._layout.width, self._layout.first_line):
            empty = np.ones(len(batch.lines), bool)
            for column in batch.columns:
                if empty.any():
                    empty &= numbers.to_numpy(pc.equal(pc.utf8_trim(column, numbers.SPACES), ""))
            if not empty.any():
                yield batch
            elif not empty.all():
                yield Batch(
                    batch.lines[~empty], [column.filter(~empty) for column in batch.columns]
                )

    def _captions(self) -> Iterator[Captions]:
        column = self._choice.id
        for lines, columns in self._batches():
            yield lines, None if column is None else pc.utf8_trim(columns[column], numbers.SPACES)

    def _values(self) -> Iterator[Array]:
        used, watched = self._choice.used, [c for c in self._unused if c != self._choice.id]
        totals, count, balance = np.zeros(len(used)), 0, np.zeros(len(watched))
        for batch in self._batches():
            cells = pa.concat_arrays([batch.columns[column] for column in used])
            parsed = numbers.parse(cells, self._decimal, self._missing)
            values, wrong = (own.reshape(len(used), -1).T for own in parsed)
            self._refuse_cells(batch, wrong | (np.isnan(values) & (not self._reading.drop_missing)))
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
        line, column = batch.lines[row], self._choice.used[position]
        cell, place = batch.columns[column][row].as_py().strip(), self._place(line, column)
        if cell.lower() in self._missing or cell.lower().lstrip("+-") == "nan":
            raise ValueError(f"{place} has no value. Leave out incomplete rows with --drop-missing")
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
        cells = [column[-1].as_py().strip() for column in batch.columns]
        words = [c for c, cell in enumerate(cells) if _SUMMARY_WORD.fullmatch(cell)]
        if words and count and np.isclose(last, [totals, totals / count], rtol=1e-2).any():
            line = batch.lines[-1]
            raise ValueError(
                f"{self._place(line, words[0])} says {cells[words[0]]!r}, and the line sums up the "
                f"others. Leave it out with --skip-lines {line}"
            )

    def _place(self, line: int, column: int) -> str:
        header = self._layout.header
        name = f" ({header[column]!r})" if header and header[column] else ""
        return f"line {line}, column {column + 1}{name}"
