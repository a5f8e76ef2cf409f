"""The one reader for the user's tables and JSON, however they were saved."""

import csv
import io
import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.files import read_text
from bids_bayes.design.codes import plain_code
from bids_bayes.errors import DataError, closest_first

Row = tuple[int, list[str]]  # line number and cells

_MISSING = {"", "n/a", "N/A", "#N/A"}
# These may be somebody's condition or group, so they are missing only where a number is due.
_MISSING_NUMBER = {"na", "n/a", "nan", "null", "none", "<na>"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = re.compile(r"[0-9.eE+-]*")
_LIST = re.compile(r"[0-9](,[0-9])*|[1-9][0-9]*(,[1-9][0-9]*)*")
_TITLE_LINES = 20


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed text cells by column, None where missing. `lines` has each row's line in the file.

    A column is found by its exact name, or else whatever its case and word separators.
    """

    path: Path
    columns: Mapping[str, tuple[str | None, ...]]
    lines: tuple[int, ...]
    required: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return self.find(column) is not None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def find(self, column: str) -> str | None:
        """The file's own spelling of `column`."""
        if column in self.columns:
            return column
        alike = self._spellings.get(plain_name(column), ())
        if len(alike) > 1:
            raise DataError(f"{self.path}: {' and '.join(alike)} could be {column}. Rename one.")
        return alike[0] if alike else None

    def text(self, column: str) -> tuple[str | None, ...]:
        name = self.find(column)
        if name is None:
            raise DataError(
                f"{self.path} has no column {column!r}. "
                f"Its columns are: {closest_first(column, self.columns)}."
            )
        return self.columns[name]

    def labels(self, column: str) -> tuple[str | None, ...]:
        """The cells as names of conditions or levels: see `plain_code`."""
        cells = self.text(column)
        plain = {cell: cell and plain_code(cell) for cell in set(cells)}
        return tuple(plain[cell] for cell in cells)

    def numbers(self, column: str) -> np.ndarray:
        """Finite floats, with NaN where the cell is missing."""
        if column not in self._numbers:
            self._numbers[column] = self._read_numbers(column)
        return self._numbers[column].copy()

    def is_numeric(self, column: str) -> bool:
        """Whether every cell is written as a number or is missing."""
        return all(_is_missing(cell) or _as_number(cell) for cell in self.text(column))

    def where(self, row: int, column: str) -> str:
        """The place of a cell, for messages. Rows are numbered as an editor shows them."""
        return f"{self.path}, row {self.lines[row]}, column {self.find(column) or column}"

    def _read_numbers(self, column: str) -> np.ndarray:
        cells = self.text(column)
        if self._has_no_commas and _PLAIN.fullmatch("".join(filter(None, cells))):
            # The usual column, which needs no look at each cell.
            with suppress(ValueError):
                values = np.array([float(cell) if cell else math.nan for cell in cells], float)
                if not np.isinf(values).any():
                    return values
        return np.array([self._number(cell, row, column) for row, cell in enumerate(cells)], float)

    def _number(self, cell: str | None, row: int, column: str) -> float:
        if _is_missing(cell):
            return math.nan
        text = _as_number(cell)
        if not text or not math.isfinite(value := float(text.replace(",", "."))):
            raise DataError(
                f"{self.where(row, column)}: {cell!r} is not a number. "
                "Write a plain number such as 1234.5, or n/a if it is missing."
            )
        if _MAYBE_THOUSANDS.fullmatch(text) and self._has_decimal_commas(column) != ("," in text):
            raise DataError(
                f"{self.where(row, column)}: {cell!r} could have a decimal or a thousands "
                "separator. Save the table with decimal points and no thousands separators."
            )
        return value

    def _has_decimal_commas(self, column: str) -> bool:
        """The nearest evidence decides: the column's, the required columns', then the others'."""
        name = self.find(column) or column
        if name not in self._commas:
            others = [
                other
                for other, cells in self.columns.items()
                if "," in "".join(filter(None, cells))
                and not (name in self.required and self._is_lists(other))
            ]
            evidence = map(self._decimal_marks, ([name], self.required, others))
            self._commas[name] = "," in next(filter(None, evidence), ())
        return self._commas[name]

    def _decimal_marks(self, names: Sequence[str]) -> set[str]:
        """The marks of the numbers that can be read in only one way."""
        return {
            mark
            for name in filter(self.is_numeric, names)
            for cell in filter(None, self.columns[name])
            for mark in ".,"
            if mark in cell and not _MAYBE_THOUSANDS.fullmatch(_as_number(cell))
        }

    def _is_lists(self, name: str) -> bool:
        """Whether the cells could be lists of whole numbers, such as the buttons 1,2."""
        return all(_is_missing(cell) or _LIST.fullmatch(cell or "") for cell in self.columns[name])

    @cached_property
    def _has_no_commas(self) -> bool:
        return not any("," in "".join(filter(None, cells)) for cells in self.columns.values())

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        for name in self.columns:
            spellings[plain_name(name)].append(name)
        return spellings

    @cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def _commas(self) -> dict[str, bool]:
        return {}


def plain_name(name: str) -> str:
    """A column's name without the differences that do not matter."""
    return re.sub(r"[\s_-]+", "_", name.casefold())


def read_table(path: Path, required: Sequence[str] = ()) -> Table:
    """Read a table. The `required` columns must be there, and get the spelling given here."""
    rows = _split(read_text(path, limits.TABLE_BYTES), path, required)
    if not rows:
        raise DataError(f"{path} has only blank lines. It needs a header row and data.")
    (header_line, header), *body = rows
    limits.check_limit(path, len(body), limits.TABLE_ROWS, "rows", "Check that it is the file.")
    limits.check_limit(path, len(header), limits.TABLE_COLUMNS, "columns", "Remove unused ones.")
    if all(_as_number(name) or _is_missing(name or None) for name in header):
        raise DataError(f"{path} has no header row. Add a first row that names the columns.")
    spelling = {plain_name(name): name for name in required if name not in header}
    header = [spelling.get(plain_name(name), name) for name in header]
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise DataError(f"{path} has more than one column named {repeated[0]!r}. Rename one.")
    width = max(position for position, name in enumerate(header) if name) + 1
    for line, cells in body:
        if len(cells) < width or any(cells[len(header) :]):
            raise DataError(
                f"{path}, row {line} has {len(cells)} cells, but the header in row {header_line} "
                f"has {width}. Separate all cells with tabs, and write n/a in empty ones."
            )
    columns = {
        name: tuple(None if cells[position] in _MISSING else cells[position] for _, cells in body)
        for position, name in enumerate(header)
        if name
    }
    table = Table(path, columns, tuple(line for line, _ in body), tuple(required))
    for name in required:
        table.text(name)
    return table


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object. A key that is given two different values is refused."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for key, value in pairs:
            if key in merged and merged[key] != value:
                raise DataError(f"{path} gives {key!r} two different values. Keep one.")
            merged[key] = value
        return merged

    text = read_text(path, limits.JSON_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{path} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}. "
            "JSON takes straight double quotes and decimal points, and no comments or final commas."
        ) from None
    except (RecursionError, ValueError):
        raise DataError(f"{path} is nested too deeply or has a huge number. Correct it.") from None
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold one JSON object, in braces.")
    return content


def _is_missing(cell: str | None) -> bool:
    return cell is None or cell.lower() in _MISSING_NUMBER


def _as_number(cell: str | None) -> str:
    """The cell with a plain minus sign if it is written as a number, else nothing."""
    text = (cell or "").replace("\N{MINUS SIGN}", "-")
    return text if _NUMBER.fullmatch(text) else ""


def _split(text: str, path: Path, required: Sequence[str]) -> list[Row]:
    """The rows from the header on, split at the separator that the header uses."""
    opening = [line for line in text.split("\n") if line.strip()][: 2 * _TITLE_LINES]
    # Tabs are never part of a cell, while commas and spaces often are.
    marks = sorted(";,|", key=lambda mark: -sum(mark in line for line in opening))
    separators = "\t" if any("\t" in line for line in opening) else [*marks, " "]
    wanted = set(map(plain_name, required))
    for separator in separators if wanted else ():
        rows = _rows(text, separator, path)
        for start, (_, cells) in enumerate(rows[:_TITLE_LINES]):
            if wanted <= set(map(plain_name, cells)):
                return rows[start:]
    for separator in separators:
        rows = _rows(text, separator, path)
        for start, (_, cells) in enumerate(rows[:_TITLE_LINES]):
            if sum(map(bool, cells)) > 1 and not cells[0].startswith("#"):
                fits = separator == "\t" or len(cells) == len(rows[-1][1])
                if fits and not (start and any(map(_as_number, cells))):
                    return rows[start:]
                if fits or separator == "\t":
                    break
    return _rows(text, "\t", path)


def _rows(text: str, separator: str, path: Path) -> list[Row]:
    """Rows that are not blank. Quotes that do not pair up within a cell are plain text."""
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, quoting=quoting, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            continue
        spanning = (cell for _, cells in rows for cell in cells if "\n" in cell)
        if '"' not in text or not any(separator in cell or cell[-1] == "\n" for cell in spanning):
            trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
            return [(line, cells) for line, cells in trimmed if any(cells)]
    raise DataError(f"{path} has a cell that is too long for a table. Check that it is the file.")
