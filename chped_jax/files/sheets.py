"""The cells of a CSV, xlsx or Parquet file, before any row is taken for a header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError
from .output import FORMULA
from .text import PathLike, decode

SEARCHED_ROWS = 60  # a header stands within so many rows of the top


class Row(NamedTuple):
    line: int
    cells: list[Any]  # text as it stands, a typed value, or None where empty


class Sheet(NamedTuple):
    where: str  # the file and the sheet, for messages
    title: str
    rows: list[Row]
    separator: str = ""


Fit = Callable[[list[Row]], Any]


def is_container(data: bytes) -> bool:
    """Whether the bytes are a workbook or Parquet, whatever the file is called."""
    return data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"))


def parse_sheets(data: bytes, path: PathLike, fit: Fit) -> list[Sheet]:
    """Every sheet. Text is split at the separator whose first rows get the highest `fit`."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old .xls workbook or has a password. Save it as plain .xlsx."
        )
    if not is_container(data):
        if Path(path).suffix.lower() in (".xlsx", ".parquet") and data.count(b"\n") < 2:
            raise InputError(f"{path}: this is not a {Path(path).suffix} file.")
        return [split_text(decode(data, path), path, fit)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl's remarks on styles it does not know
            return _parquet(data, path) if data.startswith(b"PAR1") else _workbook(data, path)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in the zip, XML or Arrow layers
        what = "Parquet file" if data.startswith(b"PAR1") else ".xlsx workbook"
        raise InputError(f"{path}: not a readable {what} ({str(error)[:120]}).") from None


def split_text(text: str, path: PathLike, fit: Fit) -> Sheet:
    check_size(path, text.count("\n"), max(map(text.count, ",;\t|")))
    choices = "\t;,|" + ("" if re.search("[\t;,|]", text) else " ")
    if hint := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        choices, text = hint[1], text[hint.end() :]
    start = text[: 2**20]
    separator = max(choices, key=lambda mark: fit(_first_rows(start, mark)))
    try:
        rows = list(_split(text, separator))
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}.") from None
    return Sheet(str(path), "", rows, separator)


def _first_rows(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(_split(text, separator), 2 * SEARCHED_ROWS))
    except csv.Error:
        return rows
    return rows


def _split(text: str, separator: str) -> Iterable[Row]:
    lines = (
        line if line.strip(" \xa0\n") else "\n" for line in io.StringIO(text.replace("\0", ""))
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        # An open quote would swallow the rows below it without a word.
        if reader.line_num > line and any(_swallows(cell, separator) for cell in cells):
            raise csv.Error(f"a quote opened on row {line} is not closed")
        if separator == " " and cells[:1] == ["#"]:  # a header as numpy.savetxt writes it
            del cells[0]
        if cells:
            yield Row(line, [_unguard(cell) if cell.strip() else None for cell in cells])
        line = reader.line_num + 1


def _swallows(cell: str, separator: str) -> bool:
    return cell.endswith("\n") and bool(re.search(rf"\n.*{re.escape(separator)}\d", cell))


def _unguard(cell: str) -> str:
    return cell[1:] if cell[0] == "'" and FORMULA.match(cell) else cell


def check_size(path: PathLike, rows: int, cells: int) -> None:
    if rows > limits.TABLE_ROWS or cells > limits.TABLE_CELLS:
        raise InputError(
            f"{path}: the table is over the limit of {limits.TABLE_ROWS:,} rows "
            f"or {limits.TABLE_CELLS:,} cells."
        )


def _parquet(data: bytes, path: PathLike) -> list[Sheet]:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(data))
    check_size(path, file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    body = zip(*(column.to_pylist() for column in table.columns), strict=True)
    rows = [Row(line, list(cells)) for line, cells in enumerate([table.column_names, *body])]
    return [Sheet(str(path), "", rows)]


def _workbook(data: bytes, path: PathLike) -> list[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 2 * limits.FILE_BYTES:
            raise InputError(
                f"{path}: unpacked, it is over the limit of {limits.FILE_BYTES >> 19} MiB."
            )
        if "content.xml" in archive.namelist():
            raise InputError(f"{path}: this is an OpenDocument file. Save it as .xlsx or .csv.")
    book = load_workbook(io.BytesIO(data), read_only=True)
    results = None
    sheets = []
    for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
        rows, formulas = _page(page, path)
        if formulas:
            results = results or load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            _fill_results(rows, formulas, results[page.title])
        sheets.append(Sheet(f"{path}, sheet {page.title!r}", page.title, rows))
    return sheets


def _page(page: Any, path: PathLike) -> tuple[list[Row], set[tuple[int, int]]]:
    page.reset_dimensions()  # some writers state a wrong size, which would cut rows off
    rows, formulas, count = [], set(), 0
    for line, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        check_size(path, line, count)
        formulas |= {(line, i) for i, cell in enumerate(cells) if cell.data_type == "f"}
        rows.append(Row(line, [_value(cell) for cell in cells]))
    return rows, formulas


def _fill_results(rows: Sequence[Row], formulas: set[tuple[int, int]], page: Any) -> None:
    """A formula that was never calculated keeps its text, so that it is not taken for empty."""
    page.reset_dimensions()
    for row, cells in zip(rows, page.iter_rows(), strict=False):
        for i, cell in enumerate(cells):
            if (row.line, i) in formulas and (cell.value is not None or cell.data_type == "str"):
                row.cells[i] = _value(cell)


def _value(cell: Any) -> Any:
    return None if isinstance(cell.value, str) and not cell.value.strip() else cell.value
