"""A figure as a PDF file. Importing this module loads matplotlib.

For each PDF, matplotlib reads the whole font to cut out the letters that are used, and that takes longer than drawing
the figure. So the usual letters are cut out once, as a small font. A text with any other letter keeps the whole one.
"""

from __future__ import annotations

import atexit
import shutil
import string
import tempfile
from functools import cache
from pathlib import Path

from fontTools import subset
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

# ASCII, and the other signs of the report's own labels.
_USUAL_LETTERS = set(string.printable + "°×–…−")
# Reading the rules for joining and placing the letters of all scripts takes the most time. The plain table of kerning
# is enough for these letters.
_UNUSED_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "FFTM"]


def save_pdf(figure: Figure, path: Path) -> None:
    """Save a figure that has been drawn before, so that its ticks have their texts. It keeps the small font."""
    for text in figure.findobj(Text):
        if _USUAL_LETTERS.issuperset(text.get_text()):
            whole = text.get_fontproperties()
            small = whole.copy()
            small.set_file(_small_font(findfont(whole)))
            text.set_fontproperties(small)
    # Without a date, the same result gives the same file.
    figure.savefig(path, metadata={"CreationDate": None})


def _small_font(whole_font_file: str) -> Path:
    """A file with the usual letters of this font."""
    if not _cut_out(whole_font_file).exists():
        # The system clears old temporary files away, even under a notebook that is still open.
        _temporary_folder.cache_clear()
        _cut_out.cache_clear()
    return _cut_out(whole_font_file)


@cache
def _cut_out(whole_font_file: str) -> Path:
    options = subset.Options(drop_tables=_UNUSED_TABLES, legacy_kern=True, glyph_names=True, recommended_glyphs=True)
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(_USUAL_LETTERS))
    path = _temporary_folder() / Path(whole_font_file).name
    with subset.load_font(whole_font_file, options) as font:
        subsetter.subset(font)
        font.save(path)
    return path


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="flexagg-")
    # matplotlib keeps its fonts open, and Windows removes no open file.
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
