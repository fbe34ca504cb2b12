"""Any table file as rows of text. Every table that flexagg reads comes through here."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import pandas as pd

from flexagg.errors import FlexaggError, InputError, Note, import_extra, suggest
from flexagg.files.writing import unguarded
from flexagg.settings import Reading

MAX_BYTES = 500_000_000
_HEAD_ROWS = 40


def plain(name: str) -> str:
    """A header without its case, spaces, punctuation and bracketed unit."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", name)).casefold())


def option(name: str, value: str) -> str:
    return f"--{name.replace('_', '-')} {value} (in a scenario: {name})"


@dataclass(eq=False)
class Table:
    """Stripped text cells, indexed by the file's row numbers. `notes` gathers how they were read."""

    path: Path
    cells: pd.DataFrame
    title: str
    separator: str
    reading: Reading
    notes: list[Note] = field(default_factory=list)

    def fault(self, text: str, row: object = None, column: str | None = None) -> InputError:
        where = (f", row {row}" if row is not None else "") + (f", column '{column}'" if column else "")
        return InputError(f"{self.path}{where}: {text}")

    def note(self, text: str, warning: bool = False) -> None:
        self.notes.append(Note(f"{self.path.name}: {text}", warning))

    def find(self, ours: str, usual: Sequence[str]) -> str | None:
        """The user's column for `ours`, or the first of its usual names. 'A+B' joins a date and a time."""
        given = self.reading.columns.get(ours)
        for name in usual if given is None else [given]:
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

    def need(self, ours: str, usual: Sequence[str]) -> str:
        if (found := self.find(ours, usual)) is None:
            raise self.fault(
                f"no column for '{ours}' among {', '.join(map(str, self.cells.columns[:25]))}. "
                f"Name it with --column {ours}=NAME (in a scenario: columns)."
            )
        return found

    def labels(self, column: str) -> pd.Series:
        """A column of users' text, less the apostrophe that kept it from being a formula."""
        return self.cells[column].map(unguarded)


def read_table(path: Path, reading: Reading, names: Mapping[str, Collection[str]]) -> Table:
    """`names` holds the usual names of each of our columns, by which the header row is known."""
    if unknown := reading.columns.keys() - names.keys():
        raise InputError(f"'{min(unknown)}' is not one of our columns here: {', '.join(names)}.")
    if not path.is_file():
        raise InputError(f"The file {path} does not exist.")
    usual = (*reading.columns.values(), *(name for group in names.values() for name in group))
    known = {plain(part) for name in usual for part in name.split("+")} - {""}
    try:
        _check_size(path, path.stat().st_size)
        rows, separator = _rows(path, path.read_bytes(), reading, known)
    except FlexaggError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}") from error
    head = rows.head(_HEAD_ROWS).to_numpy().tolist()
    if (top := _header_row(head, known)) is None:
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
    return Table(path, cells, " ".join(cell for row in head[:top] for cell in row), separator, reading)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds over {MAX_BYTES // 10**6} MB, the limit for a table. Split it.")


def _rows(path: Path, raw: bytes, reading: Reading, known: set[str]) -> tuple[pd.DataFrame, str]:
    if raw[:4] == b"PAR1":
        metadata = import_extra("pyarrow.parquet", "parquet", "Reading Parquet").read_metadata(path)
        _check_size(path, metadata.num_rows * metadata.num_columns * 8)
        frame = pd.read_parquet(path)
        return _with_header(frame if pd.api.types.is_integer_dtype(frame.index) else frame.reset_index()), ""
    if raw[:4] == b"PK\x03\x04":
        import_extra("openpyxl", "excel", "Reading Excel")
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, na_filter=False, engine="openpyxl")
        tables = [
            s for s in sheets.values() if any(plain(cell) in known for cell in s.head(_HEAD_ROWS).to_numpy().ravel())
        ]
        if len(tables) > 1:
            raise InputError(f"{path} has {len(tables)} sheets that could be the table. Save the right one alone.")
        return (tables or list(sheets.values()))[0], ""
    text = _decoded(path, raw, reading.encoding)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        return _with_header(_from_json(text)), ""
    head = text[:200_000].splitlines()[:_HEAD_ROWS]

    def fitness(separator: str) -> tuple[int, int]:
        rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
        top = _header_row(rows, known)
        return (0, 0) if top is None else (sum(plain(cell) in known for cell in rows[top]), len(rows[top]))

    separator = max(",;\t|", key=fitness)
    rows = list(islice(csv.reader(head, delimiter=separator, skipinitialspace=True), _HEAD_ROWS))
    width, top = max(map(len, rows), default=1) + 1, _header_row(rows, known)
    frame = pd.read_csv(
        io.StringIO(text),
        sep=separator,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        index_col=False,
    )
    if top is not None and (beyond := (frame.iloc[top:, len(rows[top]) :] != "").any(axis=1)).any():
        raise InputError(
            f"{path}, row {top + beyond.argmax() + 1}: more cells than the header. Quote those with '{separator}'."
        )
    return frame, separator


def _decoded(path: Path, raw: bytes, encoding: str | None) -> str:
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-32" if raw[2:4] == b"\0\0" else "utf-16"
    elif raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            if "\0" not in (text := raw.decode(candidate).lstrip("\ufeff")):
                return text
        except UnicodeError:
            continue
    raise InputError(f"{path} is no CSV, xlsx, JSON or Parquet file, or needs {option('encoding', 'NAME')}.")


def _header_row(rows: list[list[str]], known: set[str]) -> int | None:
    """Among the rows of two cells or more, the first with the most known names."""
    wide = [
        at
        for at, row in enumerate(rows)
        if sum(bool(cell.strip()) for cell in row) >= 2 or [cell.strip() for cell in row[:2]] == ["", "0"]
    ]
    return max(wide, key=lambda at: sum(plain(cell) in known for cell in rows[at]), default=None)


def _from_json(text: str) -> pd.DataFrame:
    try:
        data = json.loads(text, parse_int=str, parse_float=str)
    except ValueError:
        data = [json.loads(line, parse_int=str, parse_float=str) for line in text.splitlines() if line.strip()]
    if isinstance(data, dict):
        if {"columns", "data"} <= data.keys():
            return pd.DataFrame(data["data"], columns=data["columns"])
        lists = [value for value in data.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
        data = max(lists, key=len, default=data)
    return pd.DataFrame(data)


def _with_header(frame: pd.DataFrame) -> pd.DataFrame:
    cells = frame.astype(object).map(str).where(frame.notna(), "").to_numpy()
    return pd.DataFrame([list(map(str, frame.columns)), *cells.tolist()], dtype=object)
