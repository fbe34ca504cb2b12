"""Know a table's header row, however its names are spelt."""

from __future__ import annotations

import re
import unicodedata

HEAD_ROWS = 40


def plain(name: str) -> str:
    """A header without its case, spaces, punctuation and bracketed unit."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", name)).casefold())


def header_row(rows: list[list[str]], known: set[str]) -> int | None:
    """Among the rows of two cells or more, the first with the most known names."""
    wide = [
        at
        for at, row in enumerate(rows)
        if sum(bool(cell.strip()) for cell in row) >= 2 or [cell.strip() for cell in row[:2]] == ["", "0"]
    ]
    return max(wide, key=lambda at: sum(plain(cell) in known for cell in rows[at]), default=None)
