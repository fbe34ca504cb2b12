import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import flexagg
from flexagg.cli import main

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^```(python|console|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {page.name: BLOCK.findall(page.read_text(encoding="utf-8")) for page in sorted(DOCS.glob("*.md"))}


@pytest.mark.parametrize("page", [name for name, blocks in PAGES.items() if blocks])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = []
    for language, text in PAGES[page]:
        if language == "toml":
            assert flexagg.load_scenario(tomllib.loads(text)) != flexagg.Scenario()
        elif language == "python":
            script.append(text)
        else:
            script += [f"assert main({shlex.split(line)[2:]}) == 0" for line in text.splitlines()]
    Path("page.py").write_text("\n".join(script), encoding="utf-8")
    runpy.run_path("page.py", {"main": main})


def test_the_references_are_in_step_with_the_code():
    for path, text in runpy.run_path(str(DOCS / "reference.py"))["pages"]():
        assert path.read_text(encoding="utf-8") == text
