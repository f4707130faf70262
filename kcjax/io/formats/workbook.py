"""xlsx workbooks, read by calamine."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from datetime import time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from kcjax.io.tables.grid import Batch, Record, batch_of
from kcjax.io.tables.numbers import UNCALCULATED
from kcjax.io.tables.reading import MAX_SHEET_BYTES, MAX_SHEET_CELLS

BATCH_RECORDS = 50_000
MOST_HEADER_ROWS = 50
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>')
_ODD_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)


class WorkbookGrid:
    delimiter: str | None = None

    def __init__(
        self, path: Path, sheet: str | None, skipped: Collection[int], unmerges: bool
    ) -> None:
        self._skipped = skipped
        try:
            _refuse_oversized(path)
            with path.open("rb") as file:
                name, self._rows, others = _choose_sheet(
                    book := CalamineWorkbook.from_filelike(file), sheet
                )
                if unmerges:
                    _unmerge(self._rows, book.get_sheet_by_name(name).merged_cell_ranges or ())
            for (row, column), text in _unreadable_cells(path, name).items():
                self._rows += [[] for _ in range(row + 1 - len(self._rows))]
                self._rows[row] += [""] * (column + 1 - len(self._rows[row]))
                self._rows[row][column] = text
        except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
            raise ValueError(f"this is not a readable xlsx workbook: {error}") from error
        self.notes = [f"Read the sheet {name!r}; see --sheet for the others."] if others else []

    def records(self) -> Iterator[Record]:
        for line, row in enumerate(self._rows, 1):
            if line not in self._skipped:
                yield Record(line, [_as_text(cell) for cell in row])

    def batches(self, width: int, first_line: int) -> Iterator[Batch]:
        records = (record for record in self.records() if record.line >= first_line)
        while some := list(islice(records, BATCH_RECORDS)):
            yield batch_of(some, width)


def _choose_sheet(book: Any, wanted: str | None) -> tuple[str, list[list[Any]], bool]:
    """The sheet's name and rows, and whether the choice was ours and could have been another."""
    if wanted is not None:
        if wanted not in book.sheet_names:
            raise ValueError(
                f"there is no sheet {wanted!r}; --sheet takes one of {book.sheet_names}"
            )
        return wanted, book.get_sheet_by_name(wanted).to_python(skip_empty_area=False), False
    visible = [
        sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
    ]
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in visible
    }
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if _rows_with_numbers(sheets[name]) > 1] or filled
    if len(tables) > 1:
        raise ValueError(f"the sheets {tables} all hold data; choose one with --sheet")
    if not tables:
        raise ValueError("the workbook is empty")
    return tables[0], sheets[tables[0]], len(book.sheet_names) > 1


def _unmerge(rows: list[list[Any]], ranges: Sequence[Any]) -> None:
    """A header of several lines becomes its last line. An id that spans lines stands on each."""
    for (top, left), (bottom, _) in ranges:
        if top < bottom < len(rows) and left < len(rows[top]):
            is_header = not _rows_with_numbers(rows[top : top + 1])
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
            for row in rows[top:bottom] if is_header else ():
                row[left] = ""
    for (top, left), (bottom, right) in ranges:
        below = rows[bottom + 1][left : right + 1] if bottom + 1 < len(rows) else []
        # A heading over several columns that have names of their own.
        if (
            right > left
            and below
            and all(cell != "" for cell in below)
            and top < MOST_HEADER_ROWS
            and not _rows_with_numbers(rows[top : top + 1])
        ):
            rows[top][left] = ""


def _rows_with_numbers(rows: list[list[Any]]) -> int:
    return sum(
        any(type(cell) in (int, float, time, timedelta) for cell in row) for row in rows[:100]
    )


def _as_text(cell: Any) -> str:
    """Whole numbers without a point; other floats in a form that only a decimal point fits."""
    if type(cell) is not float:
        return str(cell)
    if cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return repr(cell) + "0" if re.fullmatch(r"-?[0-9]{1,3}\.[0-9]{3}", repr(cell)) else repr(cell)


def _unreadable_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """Errors, and formulas that were never calculated: calamine gives them as empty, or as 0."""
    with zipfile.ZipFile(path) as archive:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        [entry] = [node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet]
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(relation.attrib["Target"] for relation in links if relation.get("Id") == link)
        content = archive.read(target.lstrip("/") if target.startswith("/") else f"xl/{target}")
    found = {}
    zeros = {}
    has_results = False
    for cell in _ODD_CELL.finditer(content) if re.search(rb'[<:]f[ >/]|t="e"', content) else ():
        tag, body = cell[1], cell[2]
        if not (place := re.search(rb'\br="([A-Z]+)([0-9]+)"', tag)):
            continue
        key = (int(place[2]) - 1, _column_number(place[1]) - 1)
        value = re.search(rb"[<:]v>([^<]+)<", body)
        if b't="e"' in tag:
            found[key] = "#N/A"
        elif re.search(rb"[<:]f[ >/]", body):
            if not value and b't="str"' not in tag:
                found[key] = UNCALCULATED
            elif value and value[1] == b"0":
                zeros[key] = UNCALCULATED
            else:
                has_results = True
    # Some libraries store 0 for every formula, and ask Excel to calculate on opening.
    asks = any(
        setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr")
    )
    return found | zeros if asks and not has_results else found


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _refuse_oversized(path: Path) -> None:
    """A sheet is loaded as a full rectangle, so one far cell could exhaust the memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
            raise ValueError(
                f"the workbook unpacks to over {MAX_SHEET_BYTES >> 30} GB; save it as CSV"
            )
        for name in archive.namelist():
            cells = _FILLED_CELL.findall(archive.read(name)) if "worksheets/" in name else []
            letters = max(
                {letter for letter, _ in cells},
                key=lambda letter: (len(letter), letter),
                default=b"",
            )
            width = _column_number(letters)
            height = max((int(number) for _, number in cells), default=0)
            if width * height > MAX_SHEET_CELLS:
                raise ValueError(
                    f"a sheet reaches to cell {letters.decode()}{height}, past the limit of "
                    f"{MAX_SHEET_CELLS:,} cells; clear stray cells, or save it as CSV"
                )
