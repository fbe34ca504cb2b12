"""Any table file as rows of text. Every table that flexagg reads comes through here."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from flexagg.base.errors import FlexaggError, InputError, suggest
from flexagg.base.file_settings import Reading
from flexagg.base.notes import Note
from flexagg.base.spreadsheet_text import unguarded
from flexagg.readers.tables.formats import read_rows
from flexagg.readers.tables.headers import HEAD_ROWS, header_row, plain


@dataclass(eq=False)
class Table:
    """Stripped text cells, indexed by the file's row numbers. `notes` gathers how they were read."""

    path: Path
    cells: pd.DataFrame
    title: str
    separator: str
    reading: Reading
    names: Mapping[str, Sequence[str]]
    notes: list[Note] = field(default_factory=list)

    def fault(self, text: str, row: object = None, column: str | None = None) -> InputError:
        where = (f", row {row}" if row is not None else "") + (f", column '{column}'" if column else "")
        return InputError(f"{self.path}{where}: {text}")

    def note(self, text: str, warning: bool = False) -> None:
        self.notes.append(Note(f"{self.path.name}: {text}", warning))

    def find(self, ours: str, usual: Sequence[str] | None = None) -> str | None:
        """The user's column for `ours`, or the first of its usual names. 'A+B' joins a date and a time."""
        given = self.reading.columns.get(ours)
        for name in (usual or self.names[ours]) if given is None else [given]:
            if name in self.cells:
                return name
            parts = [[c for c in self.cells if plain(str(c)) == plain(part)] for part in name.split("+")]
            if all(parts):
                if any(len(part) > 1 for part in parts):
                    parts = [[c for c in part if "utc" in str(c).lower()] or part for part in parts]
                if several := [part for part in parts if len(part) > 1]:
                    raise self.fault(f"{several[0]} could each be '{ours}'. Choose with --column {ours}=NAME.")
                found = [str(part[0]) for part in parts]
                if len(found) == 2 and self.cells[found[1]].head(50).str.contains(r"\d[-/.]\d+[-/.]\d").any():
                    return found[1]
                if len(found) == 2:
                    day = self.cells[found[0]].str.replace(r"[ T]00:00:00$", "", regex=True)
                    self.cells["+".join(found)] = (day + " " + self.cells[found[1]]).str.strip()
                return "+".join(found)
        if given is not None:
            raise self.fault(f"there is no column '{given}'.{suggest(given, map(str, self.cells))}")
        return None

    def need(self, ours: str, usual: Sequence[str] | None = None) -> str:
        if (found := self.find(ours, usual)) is None:
            raise self.fault(
                f"no column for '{ours}' among {', '.join(map(str, self.cells.columns[:25]))}. "
                f"Name it with --column {ours}=NAME (in a scenario: columns)."
            )
        return found

    def labels(self, column: str) -> pd.Series:
        """A column of users' text, less the apostrophe that kept it from being a formula."""
        return self.cells[column].map(unguarded)


def read_table(path: Path, reading: Reading, names: Mapping[str, Sequence[str]]) -> Table:
    """`names` holds the usual names of each of our columns, by which the header row is known."""
    if unknown := reading.columns.keys() - names.keys():
        raise InputError(f"'{min(unknown)}' is not one of our columns here: {', '.join(names)}.")
    if not path.is_file():
        raise InputError(f"The file {path} does not exist.")
    usual = (*reading.columns.values(), *(name for group in names.values() for name in group))
    known = {plain(part) for name in usual for part in name.split("+")} - {""}
    try:
        rows, separator = read_rows(path, reading.encoding, known)
    except FlexaggError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}") from error
    head = rows.head(HEAD_ROWS).to_numpy().tolist()
    if (top := header_row(head, known)) is None:
        raise InputError(f"{path} has no header row with two columns or more.")
    header = [re.sub(r"\s+", " ", name).strip() or f"column {at + 1}" for at, name in enumerate(head[top])]
    rows.index = pd.RangeIndex(1, len(rows) + 1)
    body = rows.iloc[top + 1 :]
    cells = pd.DataFrame({at: list(map(str.strip, body[at])) for at in body}, body.index, dtype=object)
    cells = cells[(cells.to_numpy() != "").any(axis=1)]
    cells.columns = pd.Index(header)
    if repeated := [name for name in cells.columns[cells.columns.duplicated()] if plain(name) in known]:
        raise InputError(f"{path} has the column '{repeated[0]}' twice. Remove one.")
    kept = [not (head[top][at].strip() == "" and (cells.iloc[:, at] == "").all()) for at in range(len(header))]
    cells = cells.loc[:, ~cells.columns.duplicated() & kept].copy()
    return Table(path, cells, " ".join(cell for row in head[:top] for cell in row), separator, reading, names)
