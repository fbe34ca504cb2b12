"""Figures as PDF. Most of that time goes into embedding the font, so a leaner copy of it is used."""

from __future__ import annotations

import tempfile
from functools import cache
from pathlib import Path

from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

# Ligatures and the placing of accents, which take long to cut down to the letters that are used.
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB", "MATH")


@cache
def _lean_font() -> tuple[tempfile.TemporaryDirectory[str], Path]:
    """matplotlib keeps a font's file open, so its folder lasts as long as the process."""
    folder = tempfile.TemporaryDirectory(prefix="flexagg-", ignore_cleanup_errors=True)
    with TTFont(str(findfont("DejaVu Sans")), lazy=True, recalcTimestamp=False) as font:
        for table in set(_LAYOUT_TABLES) & set(font.keys()):
            del font[table]
        font.save(path := Path(folder.name) / "DejaVuSans.ttf")
    return folder, path


def save_pdf(figure: Figure, path: Path) -> None:
    """This changes the figure's font, so it comes last."""
    for text in figure.findobj(Text):
        text.get_fontproperties().set_file(_lean_font()[1])
    figure.savefig(path, metadata={"CreationDate": None})
