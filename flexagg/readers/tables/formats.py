"""CSV, JSON, Excel and Parquet files as rows of text, with title rows and header still among them."""

from __future__ import annotations

import csv
import io
import json
import re
import zipfile
from pathlib import Path

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra
from flexagg.base.file_settings import option
from flexagg.readers.tables.headers import HEAD_ROWS, header_row, plain

MAX_BYTES = 500_000_000


def read_rows(path: Path, encoding: str | None, known: set[str]) -> tuple[pd.DataFrame, str]:
    """The rows, and their separator ('' unless it is CSV). The content tells the format, not the file's name."""
    _check_size(path, path.stat().st_size)
    raw = path.read_bytes()
    if raw.startswith(b"PAR1"):
        return _from_parquet(path), ""
    if raw.startswith(b"PK\x03\x04"):
        return _from_excel(path, known), ""
    text = _decoded(path, raw, encoding)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        return _with_header(_from_json(text)), ""
    return _from_csv(path, text, known)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds over {MAX_BYTES // 10**6} MB, the limit for a table. Split it.")


def _from_parquet(path: Path) -> pd.DataFrame:
    metadata = import_extra("pyarrow.parquet", "parquet", "Reading Parquet").read_metadata(path)
    _check_size(path, metadata.num_rows * metadata.num_columns * 8)
    frame = pd.read_parquet(path)
    return _with_header(frame if pd.api.types.is_integer_dtype(frame.index) else frame.reset_index())


def _from_excel(path: Path, known: set[str]) -> pd.DataFrame:
    import_extra("openpyxl", "excel", "Reading Excel")
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(entry.file_size for entry in archive.infolist()))
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, na_filter=False, engine="openpyxl")
    tables = [s for s in sheets.values() if any(plain(cell) in known for cell in s.head(HEAD_ROWS).to_numpy().ravel())]
    if len(tables) > 1:
        raise InputError(f"{path} has {len(tables)} sheets that could be the table. Save the right one alone.")
    return (tables or list(sheets.values()))[0]


def _from_csv(path: Path, text: str, known: set[str]) -> tuple[pd.DataFrame, str]:
    head = text[:200_000].splitlines()[:HEAD_ROWS]

    def fitness(separator: str) -> tuple[int, int]:
        rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
        top = header_row(rows, known)
        return (0, 0) if top is None else (sum(plain(cell) in known for cell in rows[top]), len(rows[top]))

    separator = max(",;\t|", key=fitness)
    rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
    width, top = max(map(len, rows), default=1) + 1, header_row(rows, known)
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
