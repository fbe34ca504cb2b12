"""Delimited text as rows of cells: its encoding, its separator, and reports that hold several tables."""

from __future__ import annotations

import csv
import io
import re

import pandas as pd

from flexagg.base.errors import InputError
from flexagg.base.file_settings import option
from flexagg.readers.tables.header_row import HEAD_ROWS, filled, has_date, header_row, hour_columns, known_names

_HEAD_CHARACTERS = 200_000
_JAPANESE_WORD = re.compile(r"[\u3041-\u30ff]{3}")


def decoded(source: str, raw: bytes, encoding: str | None) -> str:
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-32" if raw[2:4] == b"\0\0" else "utf-16"
    elif raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    legacy = "cp932" if _JAPANESE_WORD.search(raw[:2000].decode("cp932", "replace")) else "cp1252"
    for candidate in [encoding] if encoding else ["utf-8", legacy]:
        try:
            if "\0" not in (text := raw.decode(candidate).lstrip("\ufeff")):
                return text
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"'{candidate}' is not the name of an encoding, such as cp1250 or utf-8.") from None
    raise InputError(
        f"{source} is not a CSV, xlsx, JSON or Parquet file. If it is text in another code page, "
        f"give {option('encoding', 'NAME')}."
    )


def report_sections(text: str) -> dict[str, str]:
    """The tables of a report whose lines begin with C (comment), I or H (header) and D (data), or else the text."""
    if not (re.match(r'"?C"?,', text) and re.search(r'^"?[IH]"?,.*\n"?D"?,', text[:_HEAD_CHARACTERS], re.MULTILINE)):
        return {"": text}
    lines, name = text.splitlines(), None
    sections: dict[str, dict[int, str]] = {}
    for at, line in enumerate(lines):
        mark, *cells = line.replace('"', "").split(",", 3)
        if mark == "I" or (mark == "H" and name is None):
            name = " ".join(cells[:2]) if mark == "I" else ""
            sections.setdefault(name, {at: line})
        elif mark == "D" and name is not None:
            sections[name][at] = line
    # Other sections' lines stay as empty ones, so that rows keep their distance from the header.
    return {
        name: "\n".join(kept.get(at, "") for at in range(min(kept) * (min(kept) > HEAD_ROWS // 2), max(kept) + 1))
        for name, kept in sections.items()
    }


def csv_rows(source: str, text: str, known: frozenset[str]) -> tuple[pd.DataFrame, str]:
    """The rows, with titles and header among them, and their separator."""
    head = re.split(r"\r\n|\r|\n", text[:_HEAD_CHARACTERS], maxsplit=HEAD_ROWS)[:HEAD_ROWS]
    by_separator = {mark: list(csv.reader(head, delimiter=mark, skipinitialspace=True)) for mark in ",;\t|"}
    separator = max(by_separator, key=lambda mark: _fitness(by_separator[mark], known))
    rows = by_separator[separator]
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
    if top is not None and (beyond := (frame.iloc[top:, len(rows[top]) :].to_numpy() != "").any(axis=1)).any():
        raise InputError(
            f"{source}, row {top + beyond.argmax() + 1}: there are more cells than the header has names. "
            f"Put quotes around cells that contain '{separator}'."
        )
    return (frame if top is None else frame.iloc[:, : max(map(len, rows))]), separator


def _fitness(rows: list[list[str]], known: frozenset[str]) -> tuple[int, ...]:
    """How much of a table a separator gives: dates in cells of their own, known names, and clean columns."""
    top = header_row(rows, known)
    header = [] if top is None else filled(rows[top])
    body = [row for row in rows[top or 0 :] if len(row) > 1]
    unsplit = [cell for row in body for cell in row if ";" in cell or "\t" in cell]
    timed = any(map(has_date, body)) or bool(hour_columns(header))
    return timed, known_names(header, known), len(unsplit) < len(body), len(header), len(body)
