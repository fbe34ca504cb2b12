import re
import shutil
import warnings

import matplotlib
import pytest

from flexagg.report.figure_style import blank_figure
from flexagg.report.pdf_file import _temporary_folder, save_pdf


def saved(path, *texts):
    figure = blank_figure(4, 2)
    for row, text in enumerate(texts):
        figure.text(0.1, 0.1 + 0.2 * row, text)
    # A letter that the font lacks is warned of.
    with matplotlib.rc_context({"pdf.compression": 0}), warnings.catch_warnings(action="error", category=UserWarning):
        save_pdf(figure, path)
    return path.read_bytes()


@pytest.mark.parametrize("texts", [["Hot spot (°C)", "−50–80%"], ["Fleet power (kW)", "Ærøskøbing", "Київ"]])
def test_a_pdf_embeds_every_letter_of_its_texts(tmp_path, texts):
    pdf = saved(tmp_path / "figure.pdf", *texts)
    # The map from glyphs to letters lists the letters' codes in brackets.
    lists = re.findall(rb"\[((?:<[0-9a-f]{4}> ?)+)\]", pdf)
    letters = {chr(int(code, 16)) for code in re.findall(rb"[0-9a-f]{4}", b" ".join(lists))}
    assert letters >= set("".join(texts))
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_the_same_figure_gives_the_same_pdf(tmp_path):
    assert saved(tmp_path / "first.pdf", "app") == saved(tmp_path / "second.pdf", "app")


def test_a_pdf_is_saved_after_the_system_has_cleared_the_temporary_files_away(tmp_path):
    first = saved(tmp_path / "first.pdf", "app")
    shutil.rmtree(_temporary_folder())
    assert saved(tmp_path / "second.pdf", "app") == first
