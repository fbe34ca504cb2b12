import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread
from shown_output import agrees

ROOT = Path(__file__).parents[1]
GALLERY = (ROOT / "docs/start/gallery.md").read_text(encoding="utf-8")
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# These need an extra, and are run on smaller inputs in tests/exports and tests/gym.
RUN_ELSEWHERE = {"pypsa_summed_bounds", "train_policy"}


def test_the_gallery_links_every_example():
    linked = re.findall(r"\]\(\.\./\.\./examples/(.+?)\)", GALLERY)
    assert sorted(linked) == [script.name for script in EXAMPLES]


@pytest.mark.parametrize(
    "script", [path for path in EXAMPLES if path.stem not in RUN_ELSEWHERE], ids=lambda path: path.stem
)
def test_an_example_prints_the_table_and_saves_the_picture_of_the_gallery(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    picture = f"{script.stem}.png"
    shown = re.search(rf"gallery/{picture}\)\n\n```text\n(.*?)```", GALLERY, re.DOTALL)[1]
    printed = capsys.readouterr().out
    assert agrees(shown, printed), printed
    assert imread(picture).shape == imread(ROOT / "docs/figures/gallery" / picture).shape
