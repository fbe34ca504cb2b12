"""CSV, JSON, Excel and Parquet files, packed or not, as rows of text with titles and header still among them."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.extras import import_extra
from flexagg.readers.tables.csv_text import csv_rows, decoded, report_sections
from flexagg.readers.tables.json_tables import json_tables

MAX_BYTES = 500_000_000
_MOST_LAYERS = 3
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_NO_TABLES = (".pdf", ".md", ".html", ".htm", ".xml", ".xsd", ".png", ".jpg", ".doc", ".docx")


class Sheet(NamedTuple):
    """One table of a file: a workbook's sheet, an archive's member, a list in JSON, or the whole of a CSV file."""

    name: str
    rows: pd.DataFrame
    format: Literal["csv", "json", "excel", "parquet"]
    separator: str = ""


def read_sheets(path: Path, encoding: str | None, known: frozenset[str]) -> list[Sheet]:
    """Every table in a file. The content tells the format, not the file's name."""
    reader = _Reader(str(path), encoding, known)
    reader.count(path.stat().st_size)
    return reader.sheets(path.read_bytes(), _MOST_LAYERS)


class _Reader:
    def __init__(self, source: str, encoding: str | None, known: frozenset[str]) -> None:
        self.source, self.encoding, self.known = source, encoding, known
        self.bytes_left = MAX_BYTES

    def count(self, size: int, in_place_of: int = 0) -> None:
        self.bytes_left -= size - in_place_of
        if self.bytes_left < 0:
            raise InputError(f"{self.source} holds over {MAX_BYTES // 10**6} MB, the limit for a table. Split it.")

    def sheets(self, raw: bytes, layers: int) -> list[Sheet]:
        if layers < 0:
            raise InputError(f"{self.source} is packed more than {_MOST_LAYERS} times over. Unpack it.")
        for magic, unpacker in _UNPACKERS.items():
            if raw.startswith(magic):
                unpacked = unpacker(io.BytesIO(raw)).read(self.bytes_left + len(raw) + 1)
                self.count(len(unpacked), len(raw))
                return self.sheets(unpacked, layers - 1)
        if raw.startswith(b"PAR1"):
            return [Sheet("", self._from_parquet(raw), "parquet")]
        if raw.startswith(b"PK\x03\x04"):
            return self._from_zip(raw, layers)
        if raw.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.source} is an xls or a protected workbook. Save it as xlsx or CSV.")
        text = decoded(self.source, raw, self.encoding)
        if re.match(r"\s*<[?!\w]", text):
            raise InputError(f"{self.source} is XML or HTML. Download the table as CSV, xlsx or JSON.")
        if re.match(r"\s*(\{|\[\s*[{\[\]])", text):
            return [Sheet(name, _with_header(frame), "json") for name, frame in json_tables(text).items()]
        sections = {name: csv_rows(self.source, part, self.known) for name, part in report_sections(text).items()}
        return [Sheet(name, rows, "csv", separator) for name, (rows, separator) in sections.items()]

    def _from_parquet(self, raw: bytes) -> pd.DataFrame:
        metadata = import_extra("pyarrow.parquet", "parquet", "Reading Parquet").read_metadata(io.BytesIO(raw))
        self.count(metadata.num_rows * metadata.num_columns * 8, len(raw))
        frame = pd.read_parquet(io.BytesIO(raw))
        return _with_header(frame if pd.api.types.is_integer_dtype(frame.index) else frame.reset_index())

    def _from_zip(self, raw: bytes, layers: int) -> list[Sheet]:
        if self.source.lower().endswith(".xlsx"):
            _need_excel()
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            self.count(sum(entry.file_size for entry in archive.infolist()), len(raw))
            if "[Content_Types].xml" in archive.namelist():
                return _from_excel(raw)
            if "mimetype" in archive.namelist():
                raise InputError(f"{self.source} is an OpenDocument file. Save it as xlsx or CSV.")
            return [
                sheet._replace(name=f"{member} {sheet.name}".strip())
                for member in sorted(filter(_could_be_table, archive.namelist()))
                for sheet in self.sheets(archive.read(member), layers - 1)
            ]


def _could_be_table(member: str) -> bool:
    path = PurePosixPath(member)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not (hidden or member.endswith("/") or path.suffix.lower() in _NO_TABLES or path.stem.lower() == "readme")


def _need_excel() -> None:
    import_extra("openpyxl", "excel", "Reading Excel")


def _from_excel(raw: bytes) -> list[Sheet]:
    _need_excel()
    sheets = pd.read_excel(io.BytesIO(raw), sheet_name=None, header=None, dtype=str, na_filter=False, engine="openpyxl")
    return [Sheet(name, rows.fillna(""), "excel") for name, rows in sheets.items()]


def _with_header(frame: pd.DataFrame) -> pd.DataFrame:
    cells = frame.astype(object).map(str).where(frame.notna(), "").to_numpy()
    return pd.DataFrame([list(map(str, frame.columns)), *cells.tolist()], dtype=object)
