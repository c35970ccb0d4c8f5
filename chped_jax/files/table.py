"""The one table reader: finds the header among titles and notes, and reads columns of numbers."""

import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from ..errors import InputError, InputWarning
from . import cells
from .sheets import SEARCHED_ROWS, Row, Sheet, check_size, parse_sheets
from .text import PathLike, read_bytes

Recognise = Callable[[str], Hashable | None]  # what a header stands for, if the caller knows it

_UNIT_CELL = re.compile(
    r"[(\[]?(-|[kmg]?wh?[ _]?(th|el|e|t)?|[$€£%]|eur|usd|°c|p\.?u\.?|rad"
    r"|([$€£1]|eur|usd|ct|rad)/ ?\(?([kmg]?w|h).*)[)\]]?",
    re.IGNORECASE,
)


@dataclass
class Table:
    """A header and the rows below it, all of one width. Rows with no cell filled are kept."""

    where: str
    header: list[str]  # '' for a column without a name
    units: list[str]  # from a row of units below the header
    rows: list[Row]
    separator: str
    overflowing: set[int]  # lines with more cells than the header

    def filled(self) -> list[Row]:
        return [row for row in self.rows if any(cell is not None for cell in row.cells)]

    def heading(self, column: int) -> str:
        unit = self.units[column]
        return self.header[column] + (f" ({unit.strip('()[]')})" if unit.strip("-") else "")

    def refuse_overflow(self) -> None:
        if self.overflowing:
            raise InputError(f"{self.where}: row {min(self.overflowing)}: {OVERFLOW}.")

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark of the table as a whole."""
        sample = (cell for row in self.rows[:2000] for cell in row.cells[:100] if cell is not None)
        return cells.decimal_mark(map(cells.readings, sample))

    def numbers(self, column: int, rows: Sequence[Row]) -> list[float | ValueError]:
        """A column's values, with an error in place of each cell that is not a finite number."""
        where = f"{self.where}: {self.header[column]}"
        texts = [row.cells[column] for row in rows]
        return read_numbers(texts, lambda: self.mark, self.separator, where)

    def to_megawatts(self, column: int) -> float:
        """The factor for a column whose header names another unit."""
        factor, energy = cells.power_unit(self.heading(column))
        notes = ["is converted to MW"] * (factor != 1)
        notes += ["is energy, and is read as that of one hour"] * energy
        if notes:
            message = f"{self.where}: column {self.heading(column)!r} {' and '.join(notes)}."
            warnings.warn(message, InputWarning, stacklevel=2)
        return factor


OVERFLOW = "has more cells than the header. Quote any cell that holds the separator"


def read_numbers(
    texts: Sequence[Any], table_mark: Callable[[], str | None], separator: str, where: str
) -> list[float | ValueError]:
    """Cells such as 1,234 follow the decimal mark of their neighbours, then of the table."""
    found = [cells.readings(cell) for cell in texts]
    doubtful = [i for i, reading in enumerate(found) if cells.is_ambiguous(reading)]
    mark = cells.decimal_mark(found)
    if doubtful and mark is None:
        plain = separator == "," and "." in texts[doubtful[0]]  # whatever a quoted cell may hold
        mark = "." if plain else table_mark()
    if doubtful:
        text, assumed = texts[doubtful[0]], mark is None and separator == ";"
        if mark is None:  # a point is decimal anywhere; a comma only between semicolons
            mark = "." if "," not in text else "," if separator == ";" else None
        if mark and (assumed or mark not in text):
            message = f"{where}: {text!r} is read as {found[doubtful[0]][mark]:g}."
            warnings.warn(message, InputWarning, stacklevel=2)
    values: list[float | ValueError] = []
    for cell, reading in zip(texts, found, strict=True):
        try:
            values.append(cells.to_number(cell, reading, mark))
        except ValueError as error:
            values.append(error)
    return values


def read_table(path: PathLike, recognise: Recognise) -> Table:
    """The table of a file: in a workbook, the first of those with the most known headers."""
    return find_table(read_sheets(read_bytes(path), path, recognise), recognise)


def read_sheets(data: bytes, path: PathLike, recognise: Recognise) -> list[Sheet]:
    return parse_sheets(data, path, partial(fit, recognise=recognise))


def find_table(sheets: Sequence[Sheet], recognise: Recognise) -> Table:
    scores = [_header(sheet.rows, recognise)[0][0] for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        others = ", ".join(repr(sheet.title) for sheet in best[1:])
        message = f"{best[0].where}: only this sheet is read, though {others} looks like it."
        warnings.warn(message, InputWarning, stacklevel=2)
    return as_table(best[0], recognise)


def as_table(sheet: Sheet, recognise: Recognise) -> Table:
    (_, filled, _), at = _header(sheet.rows, recognise)
    if not filled:
        raise InputError(f"{sheet.where}: there is no header row in it.")
    names = sheet.rows[at].cells
    body = [row for row in sheet.rows[at + 1 :] if not _is_comment(row) and row.cells != names]
    while body and not _filled(body[-1]):
        body.pop()
    reach = [_reach(row) for row in body]
    overflowing = {r.line for r, n in zip(body, reach, strict=True) if n > len(names)}
    width = max([_reach(sheet.rows[at]), *reach])
    check_size(sheet.where, len(body), len(body) * width)
    rows = [Row(line, (row + [None] * width)[:width]) for line, row in body]
    header = [cells.label(name) for name in (names + [None] * width)[:width]]
    header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes it
    has_units = bool(rows) and _is_units(rows[0])
    units = [cells.label(cell) for cell in rows.pop(0).cells] if has_units else [""] * width
    overflowing = overflowing if sheet.separator else set()
    return Table(sheet.where, header, units, rows, sheet.separator, overflowing)


def fit(rows: list[Row], recognise: Recognise) -> tuple[int, bool, int]:
    """How well a separator does: known headers, then rows that stay within them, then width."""
    (known, filled, _), at = _header(rows, recognise)
    below = rows[at + 1 :]
    within = sum(_reach(row) <= len(rows[at].cells) for row in below)
    return known, within > len(below) / 2, filled


def _header(rows: list[Row], recognise: Recognise) -> tuple[tuple[int, int, bool], int]:
    """The first row with the most known headers, then the most labels, then numbers below it."""
    best = (0, 0, False), 0
    top = rows[:SEARCHED_ROWS]
    for at, row in enumerate(top):
        labels = [c for c in row.cells[:200] if isinstance(c, str) and not cells.readings(c)]
        known = {recognise(cells.label(text)[:200].removeprefix("# ")) for text in labels} - {None}
        above_numbers = at + 1 < len(top) and any(map(cells.readings, top[at + 1].cells[:200]))
        if (score := (len(known), len(labels), above_numbers)) > best[0]:
            best = score, at
    return best


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if cell is not None]


def _reach(row: Row) -> int:
    reach = len(row.cells)
    while reach and row.cells[reach - 1] is None:
        reach -= 1
    return reach


def _is_comment(row: Row) -> bool:
    first = row.cells[0] if row.cells else None
    return isinstance(first, str) and first.startswith("# ") and len(_filled(row)) == 1


def _is_units(row: Row) -> bool:
    filled = _filled(row)
    units = [cell for cell in filled if _UNIT_CELL.fullmatch(cells.label(cell))]
    numbers = any(map(cells.readings, filled))
    # A row of a time and dashes is a gap in the data.
    named = not all(map(cells.is_blank, units))
    return not numbers and 2 * len(units) >= len(filled) > 0 and (named or units == filled)
