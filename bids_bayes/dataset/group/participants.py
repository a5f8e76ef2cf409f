"""What the tables of participants, sessions, phenotypes and scans say about each result or run."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bids_bayes.dataset.io.tables import Table, plain_name, read_json, read_table
from bids_bayes.errors import (
    BidsBayesError,
    DataError,
    MissingInputError,
    UsageError,
    closest_first,
)
from bids_bayes.settings.data import Folders

Entities = Mapping[str, str]
Cell = tuple[Table, int]
Matches = dict[Table, dict[int, list[int]]]  # each table's rows that describe each of our rows

LONG_ENTITIES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "direction": "dir",
    "reconstruction": "rec",
    "ceagent": "ce",
    "resolution": "res",
}
_PHENOTYPE = "phenotype"
_ID_COLUMNS = {"sub": "participant_id", "ses": "session_id"}
_RUN_ENTITIES = ("ses", "task", "acq", "ce", "rec", "dir", "run")
_MISSING_LEVELS = {"NA", "NaN", "nan", "<NA>", "NULL", "null"}


class Covariates:
    """Columns with a value for each of `rows`, joined by id. Files are read when first needed.

    A numeric column is a float array with NaN, and a categorical one an object array with None.
    Whatever had to be interpreted is added to `notes`.
    """

    def __init__(self, settings: Folders, rows: Sequence[Entities], scans: bool = False) -> None:
        self.rows = rows
        self.notes: list[str] = []
        self._scans = scans
        self._unread: list[str] = []
        source = settings.bids_dir / "sourcedata"
        self._roots = (settings.bids_dir, *settings.derivatives, source / "raw", source)
        entities = ("subject", "session", "run", "acquisition", "direction")
        self._entities = {
            name: short
            for name in (entities if scans else entities[:2])
            for short in [LONG_ENTITIES.get(name, name)]
            if any(short in row for row in rows)
        }

    @property
    def names(self) -> tuple[str, ...]:
        columns = (name for table in (*self._matches, *self._phenotypes) for name in table.names)
        return tuple(dict.fromkeys([*columns, *self._entities]))

    def __contains__(self, name: str) -> bool:
        return name in self._entities or bool(self._tables_with(name)[1])

    def column(self, name: str, categorical: bool = False) -> np.ndarray:
        """The values of `name`, as text if they are not numbers or `categorical` is set."""
        if name in self._entities:
            labels = [row.get(self._entities[name]) for row in self.rows]
            if name == "run" and not categorical and all(str(run).isdecimal() for run in labels):
                return np.array(labels, float)
            return np.array(labels, object)
        name, tables = self._tables_with(name)
        cells = self._cells(name, tables)
        single = [cell and _one_row(*cell, name) for cell in cells]
        text = [table.text(name)[0] if table else None for table in single]
        numeric = [not table or table.is_numeric(name) for table in single]
        if not categorical and all(numeric) and not self._has_levels(name, text, tables):
            return self._numbers(name, cells)
        if not categorical and not all(numeric) and _meant_as_numbers(text, numeric):
            table, row = cells[numeric.index(False)]  # type: ignore[misc]
            raise DataError(
                f"{table.where(row, name)}: {table.text(name)[row]!r} is not a number, but the "
                f"column looks numeric. Write plain numbers or n/a, or C({name}) for categories."
            )
        return self._levels(name, text)

    def _numbers(self, name: str, cells: Sequence[Cell | None]) -> np.ndarray:
        used: dict[Table, set[int]] = defaultdict(set)
        for table, row in filter(None, cells):
            used[table].add(row)
        numbers = {}
        for table, rows in used.items():
            # Rows of people who are not analysed may hold anything.
            kept = tuple(c if row in rows else None for row, c in enumerate(table.text(name)))
            _check_thousands(table, name, kept)
            columns = {**table.columns, str(table.find(name)): kept}
            numbers[table] = replace(table, columns=columns).numbers(name)
        return np.array([numbers[cell[0]][cell[1]] if cell else np.nan for cell in cells])

    def _levels(self, name: str, text: Sequence[str | None]) -> np.ndarray:
        """Spellings that differ in case, spacing or a final period are read as the usual one."""
        counts = Counter(cell for cell in text if cell)
        spelling: dict[str | None, str | None] = {None: None}
        usual: dict[str, str] = {}
        for cell in sorted(counts, key=lambda cell: (-counts[cell], cell)):
            same = re.sub(r"^(-?\d+)\.0+$", r"\1", _plain_level(cell))
            spelling[cell] = None if cell in _MISSING_LEVELS else usual.setdefault(same, cell)
            if spelling[cell] != cell:
                self._note(f"In {name}, {cell!r} is read as {spelling[cell] or 'n/a'!r}.")
        return np.array([spelling[cell] for cell in text], object)

    def _has_levels(self, name: str, text: Sequence[str | None], tables: Iterable[Table]) -> bool:
        """Whether a sidecar declares these numbers to be codes."""
        sidecar = "participants.json"
        if (table := next(iter(tables))).path.parent.name == _PHENOTYPE:
            sidecar = f"{_PHENOTYPE}/{table.path.stem}.json"
        path = self._find(sidecar)
        described = {plain_name(k): v for k, v in read_json(path).items()} if path else {}
        entry = described.get(plain_name(name))
        levels = entry.get("Levels") if isinstance(entry, dict) else None
        coded = isinstance(levels, dict) and set(filter(None, text)) <= set(levels)
        if coded:
            self._note(f"{name} is categorical, because {sidecar} lists its Levels.")
        return coded

    def _tables_with(self, name: str) -> tuple[str, Matches]:
        """The column that `name` means, and its tables. `mood.total` is in phenotype/mood.tsv."""
        if tables := {table: rows for table, rows in self._matches.items() if name in table}:
            return name, tables
        found = [(name, table) for table in self._phenotypes if name in table] or [
            (column, table)
            for table in self._phenotypes
            if name.startswith(stem := f"{table.path.stem}.")
            and (column := name.removeprefix(stem)) in table
        ]
        if len(found) > 1:
            raise UsageError(
                f"{found[0][1].path} and {found[1][1].path} both have a column {name}. Say which "
                f"you mean, as in `{found[0][1].path.stem}.{name}`."
            )
        for column, table in found:
            return column, {table: self._join(table, range(len(self.rows)))}
        return name, {}

    @cached_property
    def _phenotypes(self) -> list[Table]:
        """A faulty table is passed over with a note, since most analyses do not need it."""
        folder, tables = self._find(_PHENOTYPE), []
        for path in sorted(folder.glob("[!.]*.tsv")) if folder else ():
            try:
                tables.append(read_table(path, ["participant_id"]))
            except BidsBayesError as error:
                self._unread.append(f"A table was not read: {error}")
                self._note(self._unread[-1])
        return tables

    def _cells(self, name: str, tables: Matches) -> list[Cell | None]:
        """Each row's cell, from the most specific table that has the column."""
        if not tables:
            raise self._unknown(name)
        cells: list[Cell | None] = [None] * len(self.rows)
        for table, matches in tables.items():
            text = table.text(name)
            for position, rows in matches.items():
                if len({text[row] for row in rows}) > 1:
                    lines = " and ".join(str(table.lines[row]) for row in rows)
                    raise DataError(
                        f"{table.path} gives sub-{self.rows[position]['sub']} different values of "
                        f"{name} in rows {lines}. Keep one row, or analyse the sessions apart."
                    )
                cells[position] = (table, rows[0])
        return cells

    def _unknown(self, name: str) -> BidsBayesError:
        tables = [*self._matches, *self._phenotypes]
        unread = "".join(f" {each}" for each in self._unread)
        if not tables and unread:
            return DataError(f"The covariate {name!r} was not found.{unread}")
        if not tables:
            return MissingInputError(
                f"The covariate {name!r} is needed, but {self._roots[0]} has no participants.tsv. "
                f"Add one with the columns participant_id and {name}."
            )
        return UsageError(
            f"There is no covariate {name!r} in {tables[0].path} or the tables of sessions and "
            f"phenotypes. Valid: {closest_first(name, self.names)}.{unread}"
        )

    @cached_property
    def _matches(self) -> Matches:
        """General tables come first."""
        by_subject = defaultdict(list)
        for position, row in enumerate(self.rows):
            by_subject[row["sub"]].append(position)
        matches = {}
        for name in ("participants.tsv", "sessions.tsv"):
            if path := self._find(name):
                table = read_table(path, ["participant_id"])
                matches[table] = self._join(table, range(len(self.rows)))
        for subject, positions in by_subject.items():
            if path := self._find(f"sub-{subject}/sub-{subject}_sessions.tsv"):
                table = read_table(path, ["session_id"])
                matches[table] = self._join(table, positions)
        for position, row in enumerate(self.rows if self._scans else ()):
            parts = [f"{key}-{row[key]}" for key in ("sub", "ses") if key in row]
            if path := self._find("/".join([*parts, "_".join([*parts, "scans.tsv"])])):
                table = read_table(path, ["filename"])
                names = enumerate(table.text("filename"))
                found = [line for line, name in names if _names_run(name or "", row)]
                matches[table] = {position: found} if found else {}
        return matches

    def _join(self, table: Table, positions: Iterable[int]) -> dict[int, list[int]]:
        joined = {position: set(range(len(table))) for position in positions}
        for key, column in _ID_COLUMNS.items():
            labels = {self.rows[p][key] for p in joined if key in self.rows[p]}
            if column in table and labels:
                found = self._rows_by_label(table, key, labels)
                for position in joined:
                    joined[position] &= found.get(self.rows[position].get(key, ""), set())
        return {position: sorted(rows) for position, rows in joined.items() if rows}

    def _rows_by_label(self, table: Table, key: str, labels: set[str]) -> dict[str, set[int]]:
        """Ids match with or without their prefix, and without the zeros that spreadsheets drop."""
        exact, loose = defaultdict(set), defaultdict(set)
        for row, cell in enumerate(table.text(_ID_COLUMNS[key])):
            label = re.sub(f"^{key}-", "", cell or "", flags=re.IGNORECASE)
            exact[label].add(row)
            loose[_loose(label)].add(label)
        rivals = Counter(map(_loose, labels))
        for label in sorted(labels - set(exact)):
            alike = loose[_loose(label)]
            if len(alike) == 1 and rivals[_loose(label)] == 1:
                exact[label] = exact[next(iter(alike))]
                self._note(
                    f"{table.path.name} spells ids unlike the file names. "
                    "They were matched without regard to case and leading zeros."
                )
        return exact

    def _find(self, name: str) -> Path | None:
        return next((root / name for root in self._roots if os.path.lexists(root / name)), None)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def is_missing(values: np.ndarray) -> np.ndarray:
    if values.dtype == object:
        return np.array([value is None for value in values], bool)
    return np.isnan(values)


def as_levels(values: np.ndarray) -> np.ndarray:
    """Numbers as the names of categories, whole ones without a decimal point."""
    if values.dtype == object:
        return values
    return np.array([None if np.isnan(value) else f"{value:.15g}" for value in values], object)


def levels_of(values: Iterable[str | None]) -> list[str]:
    """The distinct levels in alphabetical order, with 2 before 10."""

    def order(level: str) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), level.casefold()), level

    return sorted({value for value in values if value is not None}, key=order)


def _one_row(table: Table, row: int, name: str) -> Table:
    return Table(table.path, {name: (table.text(name)[row],)}, (table.lines[row],))


def _meant_as_numbers(text: Sequence[str | None], numeric: Sequence[bool]) -> bool:
    """Most cells are numbers, or most are different and start like one, as "25 years" does."""
    cells = [(cell, is_number) for cell, is_number in zip(text, numeric, strict=True) if cell]
    numbers = sum(is_number and any(map(str.isdigit, cell)) for cell, is_number in cells)
    starts = {cell for cell, _ in cells if cell.lstrip("+-")[:1].isdigit()}
    return numbers >= len(cells) / 2 or len(starts) > max(len(cells) / 2, 3)


def _check_thousands(table: Table, name: str, cells: Sequence[str | None]) -> None:
    """Beside 950, is 1.200 a little over one?"""
    dotted = {row: cell for row, cell in enumerate(cells) if cell and "." in cell}
    grouped = dotted and all(re.fullmatch(r"[1-9]\d?\.\d{3}", cell) for cell in dotted.values())
    if grouped and any(cell and re.fullmatch(r"[1-9]\d\d", cell) for cell in cells):
        row = min(dotted)
        raise DataError(
            f"{table.where(row, name)}: {dotted[row]!r} could have a decimal or a thousands "
            "separator. Write numbers without thousands separators, or add a fourth decimal."
        )


def _plain_level(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split()).removesuffix(".")


def _loose(label: str) -> str:
    return label.casefold().lstrip("0")


def _names_run(filename: str, run: Entities) -> bool:
    *pairs, suffix = filename.replace("\\", "/").rpartition("/")[2].split("_")
    named = dict(pair.split("-", 1) for pair in pairs if "-" in pair)
    return suffix.startswith("bold.") and all(
        _loose(named.get(key, "")) == _loose(run.get(key, "")) for key in _RUN_ENTITIES
    )
