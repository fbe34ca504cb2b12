"""A table of text, and what is known of how to read it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from flexagg.base.errors import InputError, suggest
from flexagg.base.file_settings import Reading, column_option
from flexagg.base.notes import Note
from flexagg.base.spreadsheet_text import unguarded
from flexagg.readers.tables.contents import Kind, kind_of
from flexagg.readers.tables.habits import Habits
from flexagg.readers.tables.header_words import plain, words

_MOST_LISTED = 25


def listed(names: Iterable[str]) -> str:
    """Names for a message; semicolons part them, as they may hold commas."""
    names = list(names)
    return "; ".join(names[:_MOST_LISTED]) + ("; …" if len(names) > _MOST_LISTED else "")


@dataclass(eq=False)
class Table:
    """Stripped text cells, indexed by the file's row numbers. `notes` gathers how they were read."""

    path: Path
    cells: pd.DataFrame
    reading: Reading
    sheet: str = ""
    separator: str = ""
    title: list[str] = field(default_factory=list)
    """The cells above the header."""
    unit_row: dict[str, str] = field(default_factory=dict)
    shared: bool = False
    """The options also serve another file, so they only fill in what this one leaves open."""
    publisher: str = ""
    habits: Habits = field(default_factory=Habits)
    notes: list[Note] = field(default_factory=list)
    _kinds: dict[str, Kind] = field(default_factory=dict, init=False)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def fault(self, text: str, row: object = None, column: str | None = None) -> InputError:
        where = (f", row {row}" if row is not None else "") + (f", column '{column}'" if column else "")
        return InputError(f"{self.path}{self._sheet_label}{where}: {text}")

    def note(self, text: str, warning: bool = False) -> None:
        if (note := Note(f"{self.path.name}{self._sheet_label}: {text}", warning)) not in self.notes:
            self.notes.append(note)

    @property
    def _sheet_label(self) -> str:
        return f" ({self.sheet})" if self.sheet else ""

    def described(self, column: str) -> str:
        """A column's header, with its cell in the row of units."""
        return f"{column} ({unit})" if (unit := self.unit_row.get(column)) else column

    def kind(self, column: str) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = kind_of(self.cells[column].to_numpy())
        return self._kinds[column]

    def holding(self, *kinds: Kind) -> list[str]:
        return [column for column in self.columns if self.kind(column) in kinds]

    def given(self, ours: str) -> list[str]:
        """The columns that the user, or else the publisher, names for `ours`. 'A+B' names two."""
        if (name := self.reading.columns.get(ours)) is None:
            found = [self._called(part) for part in self.habits.columns.get(ours, "").split("+")]
            return [matches[0] for matches in found] if all(found) else []
        columns = []
        for part in [name] if name in self.cells else name.split("+"):
            if not (matches := self._called(part.strip())):
                hint = suggest(part, self.columns) or f" Its columns are: {listed(self.columns)}."
                raise self.fault(f"there is no column '{part}'.{hint}")
            columns.append(self.only(ours, [match for match in matches if "utc" in words(match)] or matches))
        return columns

    def find(self, ours: str, usual: Iterable[str], kinds: Collection[Kind] = ()) -> str | None:
        """The column that is given for `ours`, or else the first of its usual names that holds one of `kinds`."""
        if given := self.given(ours):
            if len(given) > 1:
                raise self.fault(f"'{ours}' is one column. Give {column_option(ours)}.")
            return given[0]
        for name in usual:
            if matches := [column for column in self._called(name) if not kinds or self.kind(column) in kinds]:
                return self.only(ours, matches)
        return None

    def only(self, ours: str, candidates: list[str]) -> str:
        """The one candidate for `ours`, or a refusal that asks for it."""
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise self.fault(f"several columns could be '{ours}': {listed(candidates)}. Give {column_option(ours)}.")
        raise self.fault(f"no column for '{ours}' was found among: {listed(self.columns)}. Give {column_option(ours)}.")

    def need(self, ours: str, usual: Iterable[str]) -> str:
        return self.find(ours, usual) or self.only(ours, [])

    def labels(self, column: str) -> pd.Series:
        """A column of users' text, less the apostrophe that kept it from being a formula."""
        return self.cells[column].map(unguarded)

    def _called(self, name: str) -> list[str]:
        if name in self.cells:
            return [name]
        alike = [column for column in self.columns if plain(name) and plain(column) == plain(name)]
        return [column for column in alike if words(column) == words(name) and name != plain(name)] or alike
