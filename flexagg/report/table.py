"""A table of worded cells, for a page and for a terminal alike."""

from __future__ import annotations

from textwrap import wrap
from typing import Any, NamedTuple

import pandas as pd


class Cell(NamedTuple):
    text: str
    bad: bool = False


def cell(value: Any, form: str = "{}", bad: bool = False) -> Cell:
    return Cell("–") if pd.isna(value) else Cell(form.format(value), bad)


class Table(NamedTuple):
    """The first `text_columns` hold words, and stand on the left; the others hold numbers."""

    titles: list[str]
    rows: list[list[Cell]]
    text_columns: int = 1

    def __str__(self) -> str:
        texts = [[each.text for each in row] for row in self.rows]
        columns = zip(self.titles, *texts, strict=True)
        widths = [max(map(len, [*title.split(), *column])) for title, *column in columns]
        heads = [wrap(title, width, break_on_hyphens=False) for title, width in zip(self.titles, widths, strict=True)]
        depth = max(map(len, heads))
        head_rows = zip(*([""] * (depth - len(head)) + head for head in heads), strict=True)
        aligns = [str.ljust if at < self.text_columns else str.rjust for at in range(len(widths))]
        return "\n".join(
            "  ".join(align(text, width) for align, text, width in zip(aligns, row, widths, strict=True)).rstrip()
            for row in (*head_rows, *texts)
        )
